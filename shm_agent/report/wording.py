"""A member's numbers as the report and the status page word them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from shm_agent.common.faults import FAULT_WORDS
from shm_agent.common.records import Event, Fault, RoutineDay, Verdict
from shm_agent.common.status import Status
from shm_agent.common.words import duration, listed, moment
from shm_agent.monitor.life import LONGEST, probability_words

Row = tuple[str, str]

VERDICTS: dict[Verdict, tuple[str, str]] = {
    "replace": ("✕", "Replace"),
    "insufficient-data": ("?", "Insufficient data"),
    "inspect": ("!", "Inspect"),
    "reuse": ("✓", "Reuse"),
}
"""A sign and a name, so that colour is never needed."""
UNSEEN = {
    "brace": "buckled or cracked gussets, cracked welds, slipped bolts, a bulged or split casing, or rust",
    "panel": "cracked welds, slipped bolts, bent gussets, flanges or stiffeners, a buckled plate, or rust",
}
"""What fatigue counting cannot see."""
_YEAR_DAYS = 365
_NOTABLE_OFFSET = 1.0  # seconds


def signed(value: float, decimals: int = 1) -> str:
    return f"{value:+z,.{decimals}f}".replace("-", "−")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def damage(status: Status) -> str:
    sign = "≥ " if status["lower_bound"] else "est. " if status["estimated"] else ""
    return f"{sign}{status['damage']:.3f}"


def summary(status: Status) -> str:
    """One line that stands for a member where it is drawn."""
    verdict = VERDICTS[status["verdict"]][1]
    return f"{status['id']}: {verdict}, damage {damage(status)}{', estimated' * status['estimated']}"


def clearance(has_flaws: bool) -> str:
    """The main reason for the verdict "reuse"."""
    if has_flaws:
        return "No limit is reached. Its data has gaps or faults, each of which is excused."
    return "No limit is reached, and its data has no gap or fault that could hide motion."


def remarks(status: Status) -> Iterator[str]:
    """The member's notes, and whatever else its damage should not be read without."""
    yield from status["notes"]
    if status["partner_estimate"] is not None:
        yield f"Its partner {status['partner']} suggests a damage of about {status['partner_estimate']:.3f}."
    for struck in status["struck"]:
        start, end = (moment(time, status["time_base"]) for time in (struck["start"], struck["end"]))
        by, why = f" by {struck['by']}" * bool(struck["by"]), f" Why: {struck['note']}" * bool(struck["note"])
        yield f"The samples from {start} to {end} were struck from the count{by}.{why}"
    if abs(offset := status["clock_offset"] or 0.0) >= _NOTABLE_OFFSET:
        side = "ahead of" if offset > 0 else "behind"
        yield f"The sensor's clock is {duration(abs(offset))} {side} the site's."
    if status["set_aside"]:
        yield f"Samples set aside, because others were counted for the same times: {status['set_aside']:,}."


def shared_remarks(status: Status) -> Iterator[str]:
    """Without the partner's id, so that a hundred estimated members can share one sentence."""
    return (remark.replace(f" of {status['partner']},", " of its partner,") for remark in remarks(status))


def high_cycle_shows(status: Status) -> bool:
    """Whether the high-cycle sum governs by enough to show in three decimals."""
    return status["governs"] == "high-cycle" and status["damage"] - status["low_cycle_damage"] >= 0.0005


def sum_rows(status: Status) -> Iterator[Row]:
    for name, value in (
        ("low-cycle", status["low_cycle_damage"]),
        ("high-cycle", status["high_cycle_damage"]),
    ):
        title = f"{name.capitalize()} sum{', the larger' * (status['governs'] == name)}"
        yield title, "not checked" if value is None else f"{value:.3f}"


def strain(value: float, kind: str) -> str:
    return f"{value:.4f} rad" if kind == "panel" else f"{100 * value:.2f} %"


def length_of(start: float, end: float, time_base: str) -> str:
    if time_base == "rows":
        return counted(round(end - start) + 1, "row")
    return duration(end - start) if end > start else "an instant"


def event_remarks(event: Event) -> str:
    remarks = ["still open"] * event.open + ["not recorded here"] * (not event.recorded)
    remarks += [FAULT_WORDS[kind] for kind in event.faults]
    remarks += ["excused"] * bool(event.faults and not (event.open or event.doubted or event.settled))
    remarks += ["routine"] * event.routine
    return "; ".join(remarks + ["settled by an inspection"] * event.settled)


def routine_summary(events: Iterable[Event], days: Sequence[RoutineDay]) -> str:
    """Of the routine `events`, and of those that were rolled up. Empty if there is none."""
    days = [
        *days,
        *(RoutineDay(e.start, 1, e.damage_added, e.highest - e.lowest) for e in events if e.routine),
    ]
    if not days:
        return ""
    return (
        f"{counted(sum(day.events for day in days), 'routine event')}, in which the site stayed elastic, "
        f"added {sum(day.damage_added for day in days):.3f} in all. "
        f"The largest range was {1e3 * max(day.largest_range for day in days):.1f} mm."
    )


def fault_summary(faults: Iterable[Fault]) -> str:
    kinds = Counter(fault.kind for fault in faults)
    return listed([FAULT_WORDS[kind] + f" ({count:,} times)" * (count > 1) for kind, count in kinds.items()])


def life_rows(status: Status) -> Iterator[Row]:
    """Where damage is a lower bound, what is left is an upper bound."""
    yield from sum_rows(status)
    if sign := status["fracture_sign"]:
        yield "Sign of fracture", moment(sign["time"], status["time_base"])
        yield "Life to rely on", "none, whatever the damage"
        return
    at_most = "≤ " * status["lower_bound"]
    yield "Fraction left, 1 − damage", f"{at_most}{status['remaining_life']:.3f}"
    yield "Reserve for the next earthquake", f"{status['reserve']:.3f}"
    if (events := status["events_left"]) is None:
        left = "no damaging event yet"
    else:
        left = "no measurable wear" if events >= LONGEST else f"{at_most * (events > 0)}{events:,}"
    yield "More events like the worst", left
    if (years := status["years_left"]) is None:
        left = "not yet known"
    elif years >= LONGEST:
        left = "no measurable wear"
    else:
        left = at_most * (years > 0) + (f"{float(f'{years:.2g}'):,.0f}" if years >= 10 else f"{years:.2g}")
    yield "Years at the present rate", left
    if status["fracture_probability"] is None:
        yield "Probability of fracture", "the curve has no scatter"
    yield from probability_rows(status)


def probability_rows(status: Status) -> Iterator[Row]:
    chances = {"now": status["fracture_probability"], "after the next": status["fracture_probability_next"]}
    for when, chance in chances.items():
        if chance is not None:
            yield f"Probability of fracture {when}", probability_words(chance, status["lower_bound"])


def years_basis(status: Status, min_history: float) -> str:
    seconds = 86400 * status["years_basis_days"]
    if status["time_base"] == "rows":
        return "Years cannot be given, because the recording has no time base."
    if status["years_left"] is None:
        return f"Years need {duration(min_history)} of data outside events; there is {duration(seconds)}."
    season = " That is less than a year, and other seasons may wear faster."
    basis = f"The years rest on {duration(seconds)} outside events, and allow for no earthquake."
    return basis + season if status["years_basis_days"] < _YEAR_DAYS else basis


def demand_rows(status: Status) -> Iterator[Row]:
    kind = status["kind"]
    beyond = ", beyond the tests" * status["beyond_tested_range"]
    yield "Largest range", strain(status["max_range"], kind) + beyond
    yield "Peaks", f"+{status['peak_tension_mm']:,.1f} / −{status['peak_compression_mm']:,.1f} mm"
    yield "Peak ductility", f"{status['peak_ductility']:,.1f}"
    yield "Residual", f"{signed(status['residual_mm'])} mm, {strain(abs(status['residual_strain']), kind)}"
    yield "Of that, left by events", f"{signed(status['event_residual_mm'])} mm"
    if status["peak_tension_kn"] is not None:
        yield "Peak forces", f"+{status['peak_tension_kn']:,.0f} / −{status['peak_compression_kn']:,.0f} kN"
    for title, value, pattern in (
        ("Cumulative inelastic deformation", status.get("cumulative_inelastic"), "{:,.0f} × yield"),
        ("Dissipated energy", status["energy_kj"], "{:,.1f} kJ"),
        ("Restrainer capacity / compression", status["restrainer_margin"], "{:,.2f}"),
    ):
        if value is not None:
            yield title, pattern.format(value)


def data_sentences(status: Status) -> Iterator[str]:
    newest = "" if status["time"] is None else f", up to {moment(status['time'], status['time_base'])}"
    yield f"{counted(status['samples'], 'sample')} counted{newest}."
    if (offset := status["clock_offset"]) is not None:
        yield f"Clock against the site's: {signed(offset)} s."
    for title, counts in (("Samples dropped", status["dropped"]), ("Faults flagged", status["faults"])):
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in counts.items() if count)
        yield f"{title}: {kinds or 'none'}."
    if status["rejected"]:
        yield f"Messages rejected: {status['rejected']:,}. The last: {status['last_rejection']}"
