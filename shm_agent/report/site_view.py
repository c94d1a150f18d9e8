"""All that a report says, read from the store in one consistent view."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shm_agent.common.explanation import Explanation, Verification
from shm_agent.common.faults import BLINDING
from shm_agent.common.records import AuditEntry, Event, Fault, RoutineDay
from shm_agent.common.statements import Statements
from shm_agent.common.status import Status
from shm_agent.members.member import Member
from shm_agent.monitor.status import by_urgency, limits_of, unheard_status
from shm_agent.monitor.stored import config_change, stored_histogram
from shm_agent.report import actions, figures, places, selection
from shm_agent.report.elevations import Building, draw_building
from shm_agent.report.examination import Examine
from shm_agent.report.figures import Figure, FigureResolution
from shm_agent.site.caveats import caveats, uncompared
from shm_agent.store.database import damaged_member
from shm_agent.store.store import Store

if TYPE_CHECKING:
    from shm_agent.settings import MemberSettings, Settings

_DAY = 86400


@dataclass
class Drawing:
    """An event's waveform. `figure` is None when the store no longer has it."""

    event: Event
    figure: Figure | None = None
    faults: list[Fault] = field(default_factory=list)


@dataclass
class MemberView:
    spec: "MemberSettings"
    member: Member
    status: Status
    events: list[Event] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    routine_days: list[RoutineDay] = field(default_factory=list)
    archived: list[Status] = field(default_factory=list)
    recent: list[Event] = field(default_factory=list)
    config_change: str | None = None
    """How the config differs from the one that the stored result rests on."""
    explanation: Explanation | None = None
    has_page: bool = False
    drawn: bool = False
    drawings: list[Drawing] = field(default_factory=list)
    loop: tuple[Event, Figure] | None = None
    history: Figure | None = None
    cycles: Figure | None = None

    @property
    def shows_high_cycle(self) -> bool:
        """Whether its cycles are drawn against the high-cycle curve. A changed config may have another."""
        return self.status["governs"] == "high-cycle" and not self.config_change

    @property
    def has_flaws(self) -> bool:
        """Whether its data has gaps or faults. If its verdict is "reuse", each of them is excused."""
        if found := self.explanation:
            findings = (f for shaking in found.earthquakes + found.others for f in shaking.findings)
            if found.unwatched or any(finding.fault for finding in findings):
                return True
        return not BLINDING.isdisjoint(self.status["faults"]) or any(event.faults for event in self.events)

    @property
    def damage_before(self) -> float:
        """Before the recent events."""
        return float(min([self.status["damage"], *(event.damage_before for event in self.recent)]))


@dataclass
class SiteView:
    time: float
    members: list[MemberView]
    """The most urgent first."""
    audit: list[AuditEntry]
    agent: dict[str, Any] | None
    """The service's health at its last commit."""
    unlisted: list[str]
    """Members that the state holds and the config does not name."""
    building: Building | None = None
    inspections: list[MemberView] = field(default_factory=list)
    """The members that need attention, in walking order."""
    uncompared: list[str] = field(default_factory=list)
    """The members whose sensor has no partner's to be compared with."""
    caveats: list[str] = field(default_factory=list)
    has_state: bool = False
    undone_by: dict[int, int] = field(default_factory=dict)
    """For each statement that is undone, the number of the one that undid it."""
    verification: Verification | None = None


def read_site(
    settings: "Settings", folder: Path, members: Sequence[str] | None, examine: Examine | None, *, draw: bool
) -> SiteView:
    specs = settings.members if members is None else [settings.member(name) for name in members]
    with ExitStack() as stack:
        if store := Store.for_reading(folder):
            stack.enter_context(store)
            stack.enter_context(store.transaction())
        stored = store.statuses() if store else {}
        views = {}
        for spec in specs:
            member = settings.build(spec)
            views[spec.id] = MemberView(spec, member, stored.get(spec.id) or unheard_status(member, spec))
        ranked = [views[status["id"]] for status in by_urgency(view.status for view in views.values())]
        unlisted = sorted(stored.keys() - {spec.id for spec in settings.members})
        site = SiteView(time.time(), ranked, [], None, unlisted)
        _lay_out(site, specs)
        if store:
            site.has_state, site.agent = True, store.get("health")
            site.undone_by = Statements(store.journal.statements()).undone_by
            site.audit = [
                entry for entry in store.journal.audit() if members is None or entry.member in ("", *views)
            ]
            _read_histories(settings, store, site, draw)
        if store and examine:
            explanations, site.verification = examine(settings, store, list(views))
            for name, found in explanations.items():
                views[name].explanation = found
    return site


def _lay_out(site: SiteView, specs: Sequence["MemberSettings"]) -> None:
    due = {view.spec.id: view for view in site.members if actions.needs_attention(view.status)}
    site.inspections = [due[spec.id] for spec in places.walking_order(specs) if spec.id in due]
    partners = {spec.id: spec.partner for spec in specs if spec.has_sensor}
    site.uncompared, site.caveats = uncompared(partners), caveats(partners)
    if len(specs) > 1:
        site.building = draw_building(specs, {view.spec.id: view.status for view in site.members})
    for rank, view in enumerate(site.members if len(specs) <= selection.SMALL_SITE else due.values()):
        view.has_page, view.drawn = True, rank < selection.MOST_DRAWN


def _read_histories(settings: "Settings", store: Store, site: SiteView, draw: bool) -> None:
    few = sum(view.drawn for view in site.members) <= selection.MOST_FINE
    detail = figures.FINE if few else figures.COARSE
    for view in site.members:
        whose = view.spec.id, view.status["installation"]
        view.events, view.faults = store.journal.events(*whose), store.journal.faults(*whose)
        view.routine_days = store.journal.routine_days(*whose)
        view.archived = store.archived(view.spec.id)
    # One sensor whose clock runs years ahead must not make the others' earthquake look old.
    since = selection.recent_since(
        [event for view in site.members for event in view.events if event.end < site.time + _DAY]
    )
    for view in site.members:
        dated = view.status["time_base"] == "unix"
        view.recent = [event for event in view.events if event.end >= since or not dated]
        if (saved := store.load(view.spec.id)) is None:
            continue
        view.config_change = config_change(saved, view.member, settings.member(view.spec.sensor))
        if not view.config_change and view.status["limits"] != limits_of(view.spec):
            view.config_change = "the limits of the verdict"
        if draw and view.drawn and view.status["samples"]:
            _draw_events(store, view, detail)
            _draw_totals(store, view, saved, detail)


def _draw_events(store: Store, view: MemberView, detail: FigureResolution) -> None:
    for event in selection.events_to_draw(view.events, view.recent):
        view.drawings.append(drawing := Drawing(event))
        samples = store.waveforms.load(view.spec.id, event.number)
        if samples is None or not len(samples.times):
            continue
        start, end = min(event.start, samples.times[0]), max(event.end, samples.times[-1])
        drawing.faults = selection.faults_between(view.faults, start, end)
        drawing.figure = figures.waveform(samples, event, drawing.faults, view.status["time_base"], detail)
        if view.loop is None and (loop := figures.hysteresis(samples, detail)):
            view.loop = event, loop
    view.drawings.sort(key=lambda drawing: drawing.event.start)


def _draw_totals(store: Store, view: MemberView, saved: dict[str, Any], detail: FigureResolution) -> None:
    spec, status = view.spec, view.status
    history = store.journal.history(spec.id, status["installation"])
    if status["time"] is not None:
        history.append((status["time"], status["damage"]))
    if history:
        view.history = figures.damage_over_time(
            history, status["time_base"], spec.warning, spec.replace_at, detail
        )
    high_cycle = view.member.high_cycle if view.shows_high_cycle else None
    try:
        curve, rows = stored_histogram(saved, view.member, high_cycle is not None)
    except (ValueError, KeyError, TypeError) as error:
        raise damaged_member(store.path, spec.id, error) from error
    info = view.member.curve.info
    tested = info.tested_range if info.name == status["model"] and not high_cycle else None
    view.cycles = figures.cycles_against_curve(rows, high_cycle or curve, tested, status["kind"])
