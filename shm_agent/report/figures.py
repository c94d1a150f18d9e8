"""The report's four figures, as paths and labels that a template turns into SVG.

A plotting library would need minutes for a large site on a small device, and its lettering would shrink with
the figure on a phone.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from shm_agent.common.records import Event, Fault, Waveform
from shm_agent.common.samples import Floats
from shm_agent.fatigue.curves import Curve
from shm_agent.fatigue.high_cycle import HighCycleCurve
from shm_agent.report import axes, thinning
from shm_agent.report.axes import SIZE, Axis

_GAP = 10  # usual spacings between samples, beyond which the line is broken
_MOST_BREAKS = 100
_LOOP_TOLERANCE = 3.0
_LOOP_PIECE = 100
_BARS_PER_DECADE = 8
_DECADES = 4
_HEAVY_SHARE = 0.05
_LABEL_ROOM = 18  # per cent of the width


@dataclass(frozen=True)
class FigureResolution:
    columns: int
    """Spans of a waveform, each of which keeps its highest and lowest sample."""
    loop_pieces: int


FINE, COARSE = FigureResolution(600, 40), FigureResolution(200, 4)


@dataclass
class Figure:
    across: Axis
    up: Axis
    paths: dict[str, str] = field(default_factory=dict)
    """SVG path data by CSS class, the hindmost first."""
    levels: list[tuple[float, str]] = field(default_factory=list)
    """Labelled horizontal lines."""
    flags: list[tuple[float, str]] = field(default_factory=list)
    """Labels above the figure, by their value across."""
    remark: str = ""

    def line(self, across: Floats, up: Floats) -> str:
        points = np.rint([self.across.place(across), SIZE - self.up.place(up)]).astype(int).T
        steps = np.diff(points, axis=0)
        moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())).replace(" -", "-")
        return f"M{points[0, 0]} {points[0, 1]}l{moves or '0 0'}"

    def boxes(self, boxes: Iterable[tuple[float, float, float]]) -> str:
        """Each has a left, a right and a top, and stands on the axis."""
        left, right, top = np.array(list(boxes)).reshape(-1, 3).T
        edges = np.rint([self.across.place(left), self.across.place(right), SIZE - self.up.place(top)])
        distinct = sorted(set(map(tuple, edges.astype(int).T.tolist())))
        return "".join(f"M{start} {SIZE}V{height}H{end}V{SIZE}z" for start, end, height in distinct)


def waveform(
    samples: Waveform, event: Event, faults: Sequence[Fault], time_base: str, detail: FigureResolution = FINE
) -> Figure:
    """Deformation against time, with a band over each of `faults`."""
    origin = event.start if time_base == "unix" else 0.0
    times, millimetres = samples.times - origin, 1e3 * samples.deformation
    start, end = min(times.min(), event.start - origin), max(times.max(), event.end - origin)
    figure = Figure(
        axes.linear("Seconds from the event's start", start, end, labels=8)
        if time_base == "unix"
        else axes.timeline(start, end, time_base),
        axes.linear("Deformation, mm", millimetres.min(), millimetres.max(), margin=0.06),
    )
    if faults:
        figure.paths["fault"] = figure.boxes((f.start - origin, f.end - origin, math.inf) for f in faults)
    labelled = -math.inf
    for fault in faults:
        middle = (max(fault.start - origin, start) + min(fault.end - origin, end)) / 2
        if (position := figure.across.percent(middle)) > labelled + _LABEL_ROOM:
            figure.flags.append((middle, fault.kind))
            labelled = position

    steps = np.diff(times, prepend=times[0])
    longest = np.argsort(steps)[-_MOST_BREAKS:]
    breaks = longest[steps[longest] > max(_GAP * np.median(steps), (end - start) / SIZE)]
    kept = np.union1d(thinning.peaks(times, millimetres, detail.columns), [*breaks, *breaks - 1]).astype(
        np.intp
    )
    pieces = np.split(kept, np.searchsorted(kept, np.sort(breaks)))
    figure.paths["trace"] = "".join(figure.line(times[piece], millimetres[piece]) for piece in pieces)
    if event.end - origin - times.max() > 0.01 * (end - start):
        figure.remark = "The stored waveform ends before the event does."
    return figure


def hysteresis(samples: Waveform, detail: FigureResolution = FINE) -> Figure | None:
    """Force against deformation, or None if there is no force."""
    if samples.force is None or np.count_nonzero(known := np.abs(samples.force) < 1e100) < 2:
        return None
    millimetres, kilonewtons = 1e3 * samples.deformation[known], samples.force[known] / 1e3
    figure = Figure(
        axes.linear("Deformation, mm", millimetres.min(), millimetres.max(), margin=0.05),
        axes.linear("Force, kN", kilonewtons.min(), kilonewtons.max(), margin=0.06),
    )
    kept = thinning.corners(figure.across.place(millimetres), figure.up.place(kilonewtons), _LOOP_TOLERANCE)
    millimetres, kilonewtons = millimetres[kept], kilonewtons[kept]
    # Thinning further would draw chords that the member never followed, so whole stretches are left out.
    count = math.ceil(len(kept) / _LOOP_PIECE)
    spread = np.linspace(0, count - 1, detail.loop_pieces, dtype=np.intp)
    chosen = np.union1d(spread, thinning.extremes(millimetres, kilonewtons) // _LOOP_PIECE)
    pieces = [slice(first, first + _LOOP_PIECE + 1) for first in chosen * _LOOP_PIECE]
    figure.paths["trace thin"] = "".join(figure.line(millimetres[part], kilonewtons[part]) for part in pieces)
    if len(chosen) < count:
        figure.remark = f"About {len(chosen) / count:.0%} of the path is drawn, with its extremes."
    return figure


def damage_over_time(
    history: Sequence[tuple[float, float]],
    time_base: str,
    warning: float,
    replace_at: float,
    detail: FigureResolution = FINE,
) -> Figure:
    times, damage = np.array(history).T
    figure = Figure(
        axes.timeline(times.min(), times.max(), time_base),
        axes.linear("Damage", 0, max(damage.max(), replace_at, warning), margin=0.14),
        levels=[(warning, f"warning {warning:g}"), (replace_at, f"replace {replace_at:g}")],
    )
    kept = thinning.peaks(times, damage, detail.columns // 2)
    figure.paths["trace bold"] = figure.line(times[kept], damage[kept])
    return figure


def cycles_against_curve(
    rows: np.ndarray, curve: Curve | HighCycleCurve, tested: tuple[float, float] | None, kind: str
) -> Figure | None:
    """`rows` has the range, count and damage of fine bins. None if there is no cycle."""
    if not len(rows := rows[(rows["range"] > 0) & np.isfinite(rows["range"])]):
        return None
    title, scale = ("Shear angle range, rad", 1.0) if kind == "panel" else ("Strain range, %", 100.0)
    bins = np.floor(_BARS_PER_DECADE * np.log10(scale * rows["range"])).astype(int)
    shown = bins > bins.max() - _DECADES * _BARS_PER_DECADE
    first = int(bins[shown].min())
    counts, damages = (np.bincount(bins[shown] - first, rows[name][shown]) for name in ("count", "damage"))
    edges = 10 ** ((first + np.arange(len(counts) + 1)) / _BARS_PER_DECADE)

    widest = 1.5 * max(edges[-1], scale * tested[1] if tested else 0.0)
    ranges = np.geomspace(min(edges[0], widest / 100), widest, 80)
    if isinstance(curve, HighCycleCurve):
        lives = 1 / np.maximum(curve.cycle_damage(ranges / scale), 1e-300)
    else:
        lives = curve.cycles_to_failure(ranges / scale)
    tallest = max(1e4, 10 * counts.max(), 100 * min(lives[-1], 1e10))
    figure = Figure(axes.logarithmic(title, ranges[0], widest), axes.logarithmic("Cycles", 0.25, tallest))
    if tested:
        figure.paths["tested"] = figure.boxes([(scale * tested[0], scale * tested[1], math.inf)])
    heavy = (damages > 0) & (damages >= _HEAVY_SHARE * damages.sum())
    for name, chosen in (("bars", (counts > 0) & ~heavy), ("bars heavy", heavy)):
        figure.paths[name] = figure.boxes(
            zip(edges[:-1][chosen], edges[1:][chosen], counts[chosen], strict=True)
        )
    if (visible := (lives <= tallest) & (lives >= figure.up.low)).any():
        figure.paths["curve"] = figure.line(ranges[visible], lives[visible])
    if not shown.all():
        figure.remark = f"{rows['count'][~shown].sum():,.0f} smaller cycles lie to the left of the figure."
    return figure
