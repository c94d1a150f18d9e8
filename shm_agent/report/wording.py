"""A member's numbers as the report and the status page word them."""

from collections import Counter
from collections.abc import Iterable, Iterator

from shm_agent.common.faults import FAULT_WORDS
from shm_agent.common.records import Event, Fault, Verdict
from shm_agent.common.words import duration, listed, moment
from shm_agent.monitor.life import LONGEST
from shm_agent.monitor.status import Status

Row = tuple[str, str]

VERDICTS: dict[Verdict, tuple[str, str]] = {
    "replace": ("✕", "Replace"),
    "insufficient-data": ("?", "Insufficient data"),
    "inspect": ("!", "Inspect"),
    "reuse": ("✓", "Reuse"),
}
"""A sign and a name, so that colour is never needed."""
_YEAR_DAYS = 365


def signed(value: float, decimals: int = 1) -> str:
    return f"{value:+z,.{decimals}f}".replace("-", "−")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def damage(status: Status) -> str:
    return f"{'≥ ' * status['lower_bound']}{status['damage']:.3f}"


def strain(value: float, kind: str) -> str:
    return f"{value:.4f} rad" if kind == "panel" else f"{100 * value:.2f} %"


def length_of(start: float, end: float, time_base: str) -> str:
    if time_base == "rows":
        return counted(round(end - start) + 1, "row")
    return duration(end - start) if end > start else "an instant"


def event_remarks(event: Event) -> str:
    remarks = ["still open"] * event.open + ["not recorded here"] * (not event.recorded)
    remarks += [FAULT_WORDS[kind] for kind in event.faults]
    return "; ".join(remarks + ["settled by an inspection"] * event.settled)


def fault_summary(faults: Iterable[Fault]) -> str:
    kinds = Counter(fault.kind for fault in faults)
    return listed([FAULT_WORDS[kind] + f" ({count:,} times)" * (count > 1) for kind, count in kinds.items()])


def life_rows(status: Status) -> Iterator[Row]:
    """Where damage is a lower bound, what is left is an upper bound."""
    if sign := status["fracture_sign"]:
        yield "Sign of fracture", moment(sign["time"], status["time_base"])
        yield "Life to rely on", "none, whatever the damage"
        return
    at_most, at_least = ("≤ ", "≥ ") if status["lower_bound"] else ("", "")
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
        left = at_most * (years > 0) + (f"{float(f'{years:.2g}'):,.0f}" if years >= 10 else f"{years:.1f}")
    yield "Years at the background rate", left
    if status["fracture_probability"] is None:
        yield "Probability of fracture", "the curve has no scatter"
    for title, key in (("now", "fracture_probability"), ("after the next", "fracture_probability_next")):
        if (chance := status[key]) is not None:
            yield f"Probability of fracture {title}", _probability(chance, at_least)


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
    if status["peak_tension_kn"] is not None:
        yield "Peak forces", f"+{status['peak_tension_kn']:,.0f} / −{status['peak_compression_kn']:,.0f} kN"
    for title, key, pattern in (
        ("Cumulative inelastic deformation", "cumulative_inelastic", "{:,.0f} × yield"),
        ("Dissipated energy", "energy_kj", "{:,.1f} kJ"),
        ("Restrainer capacity / compression", "restrainer_margin", "{:,.2f}"),
    ):
        if status.get(key) is not None:
            yield title, pattern.format(status[key])


def data_sentences(status: Status) -> Iterator[str]:
    newest = "" if status["time"] is None else f", up to {moment(status['time'], status['time_base'])}"
    yield f"{counted(status['samples'], 'sample')} counted{newest}."
    for title, key in (("Samples dropped", "dropped"), ("Faults flagged", "faults")):
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in status[key].items() if count)
        yield f"{title}: {kinds or 'none'}."
    if status["rejected"]:
        yield f"Messages rejected: {status['rejected']:,}. The last: {status['last_rejection']}"


def _probability(chance: float, at_least: str) -> str:
    if chance < 0.001:
        return "not known" if at_least else "below 0.1 %"
    return "above 99.9 %" if chance > 0.999 else f"{at_least}{100 * chance:.1f} %"
