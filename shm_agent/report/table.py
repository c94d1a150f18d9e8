"""Members' status for a terminal. Users' text goes in as `Text`, which rich never reads as markup."""

from collections.abc import Iterator, Sequence

from rich.table import Table
from rich.text import Text

from shm_agent.common.words import moment
from shm_agent.monitor.life import LONGEST
from shm_agent.monitor.status import Status, by_urgency, damage_words

_STYLES = {
    "replace": "bold red",
    "insufficient-data": "bold magenta",
    "inspect": "bold yellow",
    "reuse": "green",
}
_STYLES |= {"critical": "red", "warning": "yellow", "ok": "green"}


def plain(text: str, style: str = "") -> Text:
    return Text("".join(sign if sign.isprintable() else " " for sign in text), style)


def status_table(statuses: Sequence[Status]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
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
            damage_words(status) + "*" * status["indicative"],
            plain(status["level"], _STYLES[status["level"]]),
            str(status["events"]),
            f"{status['samples']:,}",
            "none" if status["time"] is None else moment(status["time"], status["time_base"]),
        )
    if any(status["indicative"] for status in statuses):
        table.caption, table.caption_justify = "* on an indicative curve", "left"
    return table


def explanations(statuses: Sequence[Status], figures: bool = False) -> Iterator[Text]:
    """The reasons and notes of each member that has any to give, the most urgent first."""
    for status in by_urgency(statuses):
        lines = (status["reasons"] if figures or status["verdict"] != "reuse" else []) + status["notes"]
        if dropped := ", ".join(f"{count:,} {kind}" for kind, count in status["dropped"].items()):
            lines.append(f"Samples dropped: {dropped}.")
        if faults := ", ".join(f"{count:,} {kind}" for kind, count in status["faults"].items()):
            lines.append(f"Faults flagged: {faults}.")
        if status["rejected"]:
            lines.append(f"Messages rejected: {status['rejected']:,}. The last: {status['last_rejection']}")
        if lines or figures:
            yield Text("\n") + plain(status["id"], "bold")
        yield from (plain(f"  {line}") for line in (*lines, *(_figures(status) if figures else ())))


def _figures(status: Status) -> Iterator[str]:
    measure = "rad" if status["kind"] == "panel" else "strain"
    yield f"Model {status['model']}; remaining life {status['remaining_life']:.3f}."
    yield f"Largest range {status['max_range']:.5f} {measure}."
    yield (
        f"Peaks +{status['peak_tension_mm']:.2f} mm and −{status['peak_compression_mm']:.2f} mm, "
        f"ductility {status['peak_ductility']:.1f}; residual {status['residual_mm']:.2f} mm."
    )
    for name, sentence in (
        ("cumulative_inelastic", "Cumulative inelastic deformation {:,.1f}."),
        ("energy_kj", "Dissipated energy {:,.1f} kJ."),
        ("restrainer_margin", "The restrainer can carry {:.2f} times the peak compression."),
        ("events_left", "Further events like the worst, up to the replace limit: {:,}."),
        (
            "years_left",
            f"Years left at the background rate of {status['years_basis_days']:.0f} days: {{:,.0f}}.",
        ),
        ("fracture_probability", "Probability of fracture now {:.1%}."),
        ("fracture_probability_next", "Probability of fracture after another such event {:.1%}."),
    ):
        if status.get(name) is not None:
            endless = name.endswith("_left") and status[name] >= LONGEST
            yield sentence.format(status[name]).removesuffix(".") + (" or more." if endless else ".")
