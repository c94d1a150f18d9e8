"""Carries out what people ask for, the same way whether or not the service runs."""

from collections.abc import Callable, Generator, Iterator, Mapping

from shm_agent.agent.importing import merge_staged
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.agent.statements import StatementMaker
from shm_agent.common.errors import ShmError
from shm_agent.common.statements import Statement, Statements
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.settings import Settings
from shm_agent.store.requests import Answer, Request
from shm_agent.store.store import Store

DECISIONS = ("replace", "carry", "rescale", "undo")
"""The actions that may deal with a changed config, and so work while the agent refuses to start."""

_NEED_A_RESTART = {*ChannelSettings.model_fields, "partner"}
_CHANGE_THE_PAST = ("import", "strike", "unstrike", "undo", "carry", "rescale")

Steps = Generator[None, None, Answer]


def member_decided(request: Request, store: Store) -> str | None:
    """The member whose changed config this request may be about, which is to be opened as it is stored."""
    if request.action != "undo":
        return request.member if request.action in DECISIONS else None
    statements = Statements(store.journal.statements())
    target = statements.get(request.statement or 0)
    return target.member if target and statements.first_of(target).action in DECISIONS else None


def apply(
    runner: SiteRunner, request: Request, now: float = 0.0, reload: Callable[[], Settings] | None = None
) -> Answer:
    """All of it at once. The caller commits."""
    steps = carry_out(runner, request, now, reload)
    while True:
        try:
            next(steps)
        except StopIteration as done:
            answer: Answer = done.value
            return answer
        runner.work()


def carry_out(
    runner: SiteRunner, request: Request, now: float, reload: Callable[[], Settings] | None
) -> Steps:
    """In steps, between which the service goes on. `reload` reads the config as it is now."""
    roster = runner.roster
    try:
        _follow_config(runner, request, reload)
        if request.member in runner.monitors:
            runner.release(request.member)
            runner.monitors[request.member].sensor.timeline.release()
        yield from _settle(runner, [request.member] if request.member in runner.monitors else [], now)
        before = {
            name: (monitor.damage, monitor.status()["verdict"]) for name, monitor in runner.monitors.items()
        }
        statement, sentences = _state(runner, request)
    except ShmError as error:
        return Answer(False, str(error))
    for member, sentence in sentences.items():
        roster.record(statement, member, sentence)
    if request.action == "import":  # after its statement, so that no part of it is ever stored without one
        yield from merge_staged(runner, runner.store.path.parent / request.ticket, statement.number, now)
    elif request.action in DECISIONS:
        sentences |= _still_undecided(runner.follow(runner.settings), statement.member, sentences)
    yield from _settle(
        runner, [each.member.id for each in runner.site.monitors.values() if each.has_sensor], now
    )
    for monitor in runner.monitors.values():
        if not monitor.shaking and (monitor.verdict_is_stale or runner.site.is_held(monitor.member.id)):
            runner.site.announce(monitor, at_once=True)
    runner.step(now)
    return Answer(True, "\n".join(_outcome(runner, statement, sentences, before)))


def _settle(runner: SiteRunner, members: list[str], now: float) -> Iterator[None]:
    """Count all that waits for these members, and derive all that follows."""
    runner.release()
    for member in members:
        runner.collect(member, now)
    while runner.site.busy:
        yield
    runner.step(now, at_once=True)


def _state(runner: SiteRunner, request: Request) -> tuple[Statement, dict[str, str]]:
    """Returns the statement, and its sentence for each member concerned or for the site."""
    if request.action == "import":
        statement = runner.roster.new_statement("import", by=request.by, note=request.note)
        runner.roster.state(statement)
        return statement, request.imported
    unheard = 0.0
    if request.member:
        monitor = runner.monitors[runner.settings.member(request.member).id]
        event, unheard = monitor.open_event, runner.unheard(monitor)
        about_it = event and request.action == "inspect" and request.event in (None, event.number)
        if about_it and request.at is None and monitor.shaking and runner.is_heard(monitor):
            raise ShmError(f'member "{request.member}" is still in an event; try again when it has ended')
    maker = StatementMaker(runner.roster, request, unheard)
    sentence = maker.make()
    return maker.statement, {maker.statement.member: sentence}


def _still_undecided(refusals: dict[str, str], member: str, sentences: dict[str, str]) -> dict[str, str]:
    """After the undoing of a decision, the config that it was about needs another."""
    return (
        {member: f"{sentences[member]}\nBefore the agent next starts: {refusals[member]}"}
        if member in refusals
        else {}
    )


def _outcome(
    runner: SiteRunner,
    statement: Statement,
    sentences: dict[str, str],
    before: Mapping[str, tuple[float, str]],
) -> Iterator[str]:
    """What was done, and what has come of it for the members concerned and for any other that it changed."""
    if statement.action == "earthquake":
        doubted = [
            name
            for name, monitor in runner.monitors.items()
            if any(case.doubts and case.start <= statement.at <= case.end for case in monitor.proof.cases)
        ]
        yield f"{sentences['']} " + (
            f"In doubt: {', '.join(doubted)}." if doubted else "Every member was watching."
        )
    elif statement.action != "import":
        yield from (f"{member}: {text}" if member else text for member, text in sentences.items())
    if statement.action in _CHANGE_THE_PAST:
        for name, monitor in runner.monitors.items():
            (damage, verdict), status = before.get(name, (0.0, "")), monitor.status()
            if name in sentences or status["verdict"] != verdict or abs(status["damage"] - damage) > 1e-5:
                figures = f"Damage was {damage:.5f} and is {status['damage']:.5f}"
                yield f"{name}: {figures}; the verdict is {status['verdict']}."
    yield f"This is statement {statement.number}."


def _follow_config(runner: SiteRunner, request: Request, reload: Callable[[], Settings] | None) -> None:
    """The running service takes on a member's edited config where the result depends on it."""
    for member, digest in request.digests.items():
        if member not in runner.monitors:
            raise ShmError(
                f'the running agent has no member "{member}"; restart it to take on the edited config'
            )
        running = runner.settings.member(member)
        if running.digest() == digest or request.action not in (*DECISIONS, "import"):
            continue
        edited = reload().member(member) if reload else running
        unchanged = edited.model_dump(include=_NEED_A_RESTART) == running.model_dump(include=_NEED_A_RESTART)
        if edited.digest() != digest or not unchanged:
            raise ShmError(
                f'the running agent cannot take on the edited config of member "{member}"; '
                "stop the agent, repeat this command, and start it again"
            )
        former = runner.settings
        members = tuple(edited if spec.id == member else spec for spec in former.members)
        settings = former.model_copy(update={"members": members})
        if refusal := runner.follow(settings, member if request.action in DECISIONS else None).get(member):
            runner.follow(former)
            raise ShmError(refusal)
