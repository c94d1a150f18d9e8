"""Carries out what people ask for, the same way whether or not the service runs."""

import time
from collections.abc import Callable, Generator

from shm_agent.agent.importing import merge_staged
from shm_agent.agent.roster import snapshot
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.common.errors import ShmError
from shm_agent.common.records import AuditEntry
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.common.words import duration, moment
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.monitor import upkeep
from shm_agent.monitor.history import OnChange
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.stored import stored_prior
from shm_agent.settings import Settings
from shm_agent.store.requests import Answer, Request

DECISIONS: dict[str, OnChange] = {"replace": "carry", "carry": "carry", "rescale": "rescale"}
"""The actions that deal with a changed config. A member that is replaced keeps its damage as it stands."""

_BEFORE_A_QUAKE, _AFTER_A_QUAKE = 10.0, 60.0  # seconds around a stated time
_NEED_A_RESTART = {*ChannelSettings.model_fields, "partner"}

Steps = Generator[None, None, Answer]


def apply(
    station: SiteRunner, request: Request, now: float = 0.0, reload: Callable[[], Settings] | None = None
) -> Answer:
    """All of it at once. The caller commits."""
    steps = carry_out(station, request, now, reload)
    while True:
        try:
            next(steps)
        except StopIteration as done:
            answer: Answer = done.value
            return answer
        station.work()


def carry_out(
    station: SiteRunner, request: Request, now: float, reload: Callable[[], Settings] | None
) -> Steps:
    """In steps, between which the service goes on. `reload` reads the config as it is now."""
    try:
        while station.site.busy and request.action not in DECISIONS:
            yield
        station.release()
        _follow_config(station, request, reload)
        before = {name: monitor.damage for name, monitor in station.monitors.items()}
        if request.action == "import":
            sentences = request.imported
        else:
            sentences = {request.member: _act(station, request, now)}
    except ShmError as error:
        return Answer(False, str(error))
    if request.action in DECISIONS:  # Its own entry takes the place of the one that the opening has made.
        station.audit = [
            each for each in station.audit if (each.member, each.action) != (request.member, "config")
        ]
    for member, sentence in sentences.items():
        action = "config" if request.action in ("carry", "rescale") else request.action
        station.record(AuditEntry(time.time(), member, action, sentence, request.by, request.note))
    if request.action == "import":  # after its entry, so that no part of it is ever stored without one
        yield from merge_staged(station, station.store.path.parent / request.ticket, now)
    concerned = [member for member in sentences if member] or list(station.monitors)
    for member in concerned:
        station.collect(member, now)
    while station.site.busy:
        yield
    station.step(now, at_once=True)
    for monitor in station.monitors.values():
        if monitor.news and not monitor.shaking:
            station.site.announce(monitor, at_once=True)
    for member in concerned:
        station.dispatcher.report(member)
    station.step(now)
    if request.action in ("import", "strike", "unstrike"):
        outcomes = {name: _outcome(station.monitors[name], before[name]) for name in sentences}
        sentences = (
            outcomes
            if request.action == "import"
            else {n: f"{s} {outcomes[n]}" for n, s in sentences.items()}
        )
    return Answer(
        True, "\n".join(f"{member}: {text}" if member else text for member, text in sentences.items())
    )


def _outcome(monitor: Monitor, before: float) -> str:
    status = monitor.status()
    return f"Damage was {before:.5f} and is {status['damage']:.5f}; the verdict is {status['verdict']}."


def _follow_config(station: SiteRunner, request: Request, reload: Callable[[], Settings] | None) -> None:
    """The running service takes on a member's edited config where the result depends on it."""
    for member, digest in request.digests.items():
        if member not in station.monitors:
            raise ShmError(
                f'the running agent has no member "{member}"; restart it to take on the edited config'
            )
        running = station.settings.member(member)
        if running.digest() == digest or request.action not in (*DECISIONS, "import"):
            continue
        edited = reload().member(member) if reload else running
        unchanged = edited.model_dump(include=_NEED_A_RESTART) == running.model_dump(include=_NEED_A_RESTART)
        if edited.digest() != digest or not unchanged:
            raise ShmError(
                f'the running agent cannot take on the edited config of member "{member}"; '
                "stop the agent, repeat this command, and start it again"
            )
        members = tuple(edited if spec.id == member else spec for spec in station.settings.members)
        settings = station.settings.model_copy(update={"members": members})
        station.welcome(station.roster.reopen(settings, member, DECISIONS.get(request.action, "refuse")))


def _act(station: SiteRunner, request: Request, now: float) -> str:
    if request.action == "earthquake":
        return _earthquake(station, request.start or 0.0, now)
    if request.action == "calm":
        return _calm(station, request, now)
    monitor = station.monitors[station.settings.member(request.member).id]
    start, end = (
        NEVER if request.start is None else request.start,
        ALWAYS if request.end is None else request.end,
    )
    match request.action:
        case "replace":
            return _replace(station, monitor, now)
        case "pause":
            return upkeep.pause(monitor, station.unheard(monitor))
        case "rezero":
            return upkeep.rezero(monitor, station.unheard(monitor))
        case "inspect":
            return _inspect(station, monitor, request, now)
        case "strike":
            return upkeep.strike(monitor, start, end, request.by, request.note)
        case "unstrike":
            return upkeep.unstrike(monitor, start, end)
    # `carry` and `rescale` have had their effect in opening the member.
    if (sentence := _config_change(station, request.member)) is None:
        raise ShmError(f'member "{request.member}" has no change of config that waits for a decision')
    return sentence


def _config_change(station: SiteRunner, member: str) -> str | None:
    """One that has been applied in opening it, and is not yet stored."""
    return next(
        (each.message for each in station.audit if (each.member, each.action) == (member, "config")), None
    )


def _end_event(station: SiteRunner, monitor: Monitor, now: float) -> None:
    if monitor.has_sensor:
        monitor.interrupt()
    else:
        monitor.history.counter.end_event()
    station.collect(monitor.member.id, now)
    station.step(now, at_once=True)


def _inspect(station: SiteRunner, monitor: Monitor, request: Request, now: float) -> str:
    """What is found of a member with a sensor also holds for those that are estimated from it."""
    if (event := monitor.open_event) and request.event in (None, event.number):
        if monitor.shaking and station.is_heard(monitor):
            raise ShmError(f'member "{request.member}" is still in an event; try again when it has ended')
        _end_event(station, monitor, now)
    station.step(now, at_once=True)
    doubts = upkeep.doubts_about(monitor, request.event)
    until = None
    if request.event is None:
        reach = monitor.channel.record.end + monitor.channel.state.dark
        until = max(reach, station.site.time + station.site.offset_of(monitor))
    for other in station.site.readers[request.member][1:] if monitor.has_sensor else ():
        inherited = [
            theirs
            for theirs in other.findings.doubts
            if until is not None or any(theirs.start <= own.end and theirs.end >= own.start for own in doubts)
        ]
        upkeep.record_inspection(other, inherited, until, request.assumed_damage * other.member.margin)
    return upkeep.record_inspection(monitor, doubts, until, request.assumed_damage)


def _replace(station: SiteRunner, old: Monitor, now: float) -> str:
    store, member = station.store, old.member.id
    saved = store.load(member)
    if old.channel.record.end == NEVER and saved is None:
        raise ShmError(f'member "{member}" has no history yet, so there is nothing to archive')
    _end_event(station, old, now)
    old.draw_waiting()
    status, state = old.status(), snapshot(old)
    if _config_change(station, member) and (stored := store.statuses().get(member)):
        status = stored | {"in_event": False}  # It was counted, and is archived, with its own config.
    station.dispatcher.prepare([old])
    station.also_write(lambda: store.archive(status, state))
    station.also_write(lambda: station.write_journal(old))
    unheard = station.unheard(old)
    since = max(
        [
            station.site.time,
            old.channel.record.end + unheard - station.site.offset_of(old),
            *(shaking.end for shaking in station.site.shakings.state.open),
        ]
    )
    same_prior = saved is None or stored_prior(saved) == old.member.prior_damage
    station.welcome([station.roster.succeed(old, since + station.site.offset_of(old), same_prior, unheard)])
    return f"The member was replaced. The old one is archived with a damage of {status['damage']:.3f}."


def _earthquake(station: SiteRunner, at: float, now: float) -> str:
    site, monitors = station.site, station.monitors.values()
    if at > max(time.time(), site.time) + _AFTER_A_QUAKE:
        raise ShmError(f"{moment(at)} is in the future; times are UTC unless they name a zone")
    if all(at <= monitor.history.floor for monitor in monitors):
        raise ShmError(
            f"the history of {moment(at)} is sealed, so nobody can answer for it any more; "
            "inspect the members, and record that with `shm-agent member inspect --assumed-damage`"
        )
    began = [m.history.counter.motion.now.first_time for m in monitors if m.time is not None]
    start = max(at - _BEFORE_A_QUAKE, min([at, *began]))
    end = at + _AFTER_A_QUAKE
    site.declare(start, min(end, site.time) if site.time > at + _BEFORE_A_QUAKE else end, now)
    station.step(now, at_once=True)
    doubted = [
        m.member.id for m in monitors if any(d.start <= end and d.end >= start for d in m.findings.doubts)
    ]
    outcome = f"In doubt: {', '.join(doubted)}." if doubted else "Every member was watching."
    return f"An earthquake at {moment(at)} was reported. {outcome}"


def _calm(station: SiteRunner, request: Request, now: float) -> str:
    site = station.site
    station.step(now, at_once=True)
    start, end = (
        NEVER if request.start is None else request.start,
        ALWAYS if request.end is None else request.end,
    )
    spans = [(max(start, each.start), min(end, each.end)) for each in site.blindness.state.blind]
    if not (spans := [span for span in spans if span[1] > span[0]]):
        return "The site was said to have been calm. It had no blind time to clear."
    site.declare_calm(spans)
    total = duration(sum(span[1] - span[0] for span in spans))
    first, last = moment(spans[0][0]), moment(spans[-1][1])
    return f"Nothing shook while the site was blind: {total} between {first} and {last}."
