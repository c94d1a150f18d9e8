"""Members' status for a terminal. Users' text goes in as `Text`, which rich never reads as markup."""

from collections.abc import Iterator, Sequence
from typing import Any

from rich.table import Table
from rich.text import Text

from shm_agent.common.status import Status
from shm_agent.common.words import moment
from shm_agent.monitor.life import LONGEST
from shm_agent.monitor.status import by_urgency, damage_words
from shm_agent.report import actions, wording

_STYLES = {
    "replace": "bold red",
    "insufficient-data": "bold magenta",
    "inspect": "bold yellow",
    "reuse": "green",
}
_STYLES |= {"critical": "red", "warning": "yellow", "ok": "green"}


def plain(text: str, style: str = "") -> Text:
    return Text("".join(sign if sign.isprintable() else " " for sign in text), style)


def what_needs_doing(statuses: Sequence[Status], agent: dict[str, Any] | None, now: float) -> Iterator[Text]:
    """`agent` is the service's health when it last stored its state."""
    tasks = [(task, _STYLES[verdict] if verdict else "") for verdict, task in actions.to_do(statuses)]
    if not agent and not any(status["samples"] for status in statuses):
        tasks = [
            ("Start the service, with `shm-agent run`. No member has a verdict until its data comes.", "")
        ]
    if stale := actions.staleness(agent, now):
        tasks.append((f"Check that the service runs. {stale}", "yellow"))
    if agent:
        tasks += [(f"Agent: {problem}", "yellow") for problem in agent["problems"]]
    yield plain("To do" if tasks else "Nothing needs doing.", "bold")
    yield from (plain(f"  {task}", style) for task, style in tasks)
    yield Text()


def status_table(statuses: Sequence[Status]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold", caption_justify="left")
    for title in ("Member", "Verdict", "Damage", "Level", "Events", "Samples", "Newest sample"):
        numeric = title in ("Damage", "Events", "Samples")
        table.add_column(
            title,
            justify="right" if numeric else "left",
            overflow="fold",
            no_wrap=title in ("Verdict", "Damage"),
        )
    for status in statuses:
        table.add_row(
            plain(status["id"]),
            plain(status["verdict"], _STYLES[status["verdict"]]),
            "est. " * status["estimated"] + damage_words(status) + "*" * status["indicative"],
            plain(status["level"], _STYLES[status["level"]]),
            str(status["events"]),
            f"{status['samples']:,}",
            "none" if status["time"] is None else moment(status["time"], status["time_base"]),
        )
    keys = ["est. = estimated from a partner, with a margin"] * any(s["estimated"] for s in statuses)
    keys += ["* on an indicative curve"] * any(s["indicative"] for s in statuses)
    table.caption = "; ".join(keys) or None
    return table


def explanations(statuses: Sequence[Status], figures: bool = False) -> Iterator[Text]:
    """Reasons, remedies and notes, the most urgent first. Members that need nothing share their notes."""
    ranked = by_urgency(statuses)
    for status in ranked:
        if figures or actions.needs_attention(status):
            reasons = status["reasons"] if figures or status["verdict"] != "reuse" else []
            lines = [*reasons, *actions.remedies(status), *wording.remarks(status), *_notes(status)]
            lines += _figures(status) if figures else ()
            yield Text("\n") + plain(status["id"], "bold") + " (estimated)" * status["estimated"]
            yield from (plain(f"  {line}") for line in lines)
    rest = (status for status in ranked if not (figures or actions.needs_attention(status)))
    shared: dict[str, list[str]] = {}
    for note, ids in actions.grouped(rest, lambda s: [*wording.shared_remarks(s), *_notes(s)]).items():
        shared.setdefault(", ".join(ids), []).append(note)
    for names, notes in shared.items():
        yield Text("\n") + plain(names, "bold")
        yield from (plain(f"  {note}") for note in notes)


def _notes(status: Status) -> Iterator[str]:
    if wording.high_cycle_shows(status):
        yield "Small cycles do most of the damage, on the high-cycle curve."
    if dropped := ", ".join(f"{count:,} {kind}" for kind, count in status["dropped"].items()):
        yield f"Samples dropped: {dropped}."
    if faults := ", ".join(f"{count:,} {kind}" for kind, count in status["faults"].items()):
        yield f"Faults flagged: {faults}."
    if status["rejected"]:
        yield f"Messages rejected: {status['rejected']:,}. The last: {status['last_rejection']}"


def _figures(status: Status) -> Iterator[str]:
    measure = "rad" if status["kind"] == "panel" else "strain"
    yield f"Model {status['model']}; remaining life {status['remaining_life']:.3f}."
    yield " ".join(f"{title}: {value}." for title, value in wording.sum_rows(status))
    yield f"Largest range {status['max_range']:.5f} {measure}."
    yield (
        f"Peaks +{status['peak_tension_mm']:.2f} mm and −{status['peak_compression_mm']:.2f} mm, "
        f"ductility {status['peak_ductility']:.1f}; residual {status['residual_mm']:.2f} mm, "
        f"of which events left {status['event_residual_mm']:.2f} mm."
    )
    for value, sentence in (
        (status.get("cumulative_inelastic"), "Cumulative inelastic deformation {:,.1f}."),
        (status["energy_kj"], "Dissipated energy {:,.1f} kJ."),
        (status["restrainer_margin"], "The restrainer can carry {:.2f} times the peak compression."),
    ):
        if value is not None:
            yield sentence.format(value)
    for left, title in (
        (status["events_left"], "Further events like the worst, up to the replace limit"),
        (
            status["years_left"],
            f"Years left at the present rate ({status['years_basis_days']:.0f} days seen)",
        ),
    ):
        if left is not None:
            figure = f"{left:.2g}" if left < 10 else f"{left:,.0f}"
            yield f"{title}: {figure}{' or more' * (left >= LONGEST)}."
    yield from (f"{title}: {value}." for title, value in wording.probability_rows(status))
