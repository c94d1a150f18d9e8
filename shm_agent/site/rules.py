"""The rules that test a sensor's samples. Each is a pure function of arrays and named thresholds.

Lengths are in any one unit. An envelope holds the range of the readings in each second and the next, and is
NaN where nothing was measured. Missing data is judged in `waivers.py`, and mixed series in `plausibility.py`.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shm_agent.common import thresholds as limits
from shm_agent.common.findings import Outcome
from shm_agent.common.samples import Floats

_AROUND_A_SPIKE = 15  # samples on either side, which show the usual bend
_UPPER_QUARTILE = 0.75
_NOT_A_PARABOLA = 0.25  # of the most that a parabola could add, by which a true peak may top it
_SLIPS = 3  # of the largest steps, which may be slips of the sensor and no motion
_SHORTEST_STAY = 3  # samples
_SPEED_OVER = 8  # samples at the most, and an eighth of the stay, so that noise is not taken for speed
_OVER_A_STEP = 1.5  # of the resolution, so that a last digit which flickers is no motion
_FEWEST_SECONDS = 3  # in which two sensors can be compared


class Result(NamedTuple):
    outcome: Outcome
    measured: float | None = None
    threshold: float | None = None


UNTESTED = Result("untested")


def at_most(measured: float, threshold: float) -> Result:
    return Result("passed" if measured <= threshold else "failed", float(measured), float(threshold))


def at_least(measured: float, threshold: float) -> Result:
    return Result("passed" if measured >= threshold else "failed", float(measured), float(threshold))


def spikes(steps: Floats, least: float) -> NDArray[np.intp]:
    """Impossible values: the steps by which the reading leaps away, or comes back within a few samples.

    A mass changes its speed gradually. So a step that differs from those beside it by far more than is usual
    there, and by more than `least`, is the sensor's doing.
    """
    bends = np.abs(np.diff(steps))
    sharp = np.flatnonzero(bends > least)
    suspects = np.union1d(sharp, sharp + 1)
    if not len(suspects):
        return suspects

    def around(values: Floats, reach: int) -> Floats:
        padded = np.pad(values, reach + 1, "reflect")
        windows: Floats = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)[suspects + 1]
        return windows

    leaps = steps[suspects] - np.median(around(steps, limits.LONGEST_SPIKE // 2), axis=1)
    usual = np.quantile(around(bends, _AROUND_A_SPIKE), _UPPER_QUARTILE, axis=1)
    sudden = np.abs(leaps) > np.maximum(least, limits.SPIKE_OVER_MOTION * usual)
    at, leaps = suspects[sudden], leaps[sudden]
    returns = (np.diff(at) <= limits.LONGEST_SPIKE) & (leaps[1:] * leaps[:-1] < 0)
    return np.union1d(at[:-1][returns], at[1:][returns])


def flat_peaks(values: Floats, steps: Floats, spacing: float, noise: float, least: float) -> Result:
    """A stop: the height of the peak that is missing where the reading stays at its highest or lowest value.

    A mass slows down before it turns. One that arrives at speed, stays, and leaves at speed has moved on
    while its sensor could not. A height under `least` does not matter.
    """
    span = float(np.ptp(values))
    if np.abs(without_slips(steps)).max() * limits.QUASI_STATIC < span * spacing:
        return UNTESTED
    hard = _highest_cut_off(values, noise, len(values))
    found = at_most(hard, max(least, limits.FLAT_OVER_NOISE * noise, limits.FLAT_OVER_RANGE * span))
    if found.outcome == "failed" or (give := limits.STOP_GIVES * span) <= noise:
        return found
    # A stop may give or bounce a little. A stay that is long and not quite flat is a load, such as a train.
    soft = _highest_cut_off(values, give, limits.LONGEST_SOFT_STAY / spacing if spacing else 0)
    return (
        at_most(soft, threshold) if soft > (threshold := max(least, limits.FLAT_OVER_NOISE * give)) else found
    )


def _highest_cut_off(values: Floats, band: float, longest: float) -> float:
    return max([0.0, *(height for sign in (1, -1) for height in _cut_off(sign * values, band, longest))])


def _cut_off(values: Floats, band: float, longest: float) -> Iterator[float]:
    """For each stay at the top, the height of the parabola that fits its length and the speed at its ends."""
    edges = np.flatnonzero(np.diff(values >= values.max() - band, prepend=False, append=False))
    for first, after in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        stay, last = after - first, after - 1
        reach = min(max(stay // _SPEED_OVER, 1), _SPEED_OVER)
        if _SHORTEST_STAY <= stay <= longest and first > reach and after + reach < len(values):
            # The steps next to the stay are only partly motion, so the speed is also taken one sample away.
            arrives = max(abs(values[at] - values[at - reach]) for at in (first, first - 1))
            leaves = max(abs(values[at] - values[at + reach]) for at in (last, last + 1))
            yield float((min(arrives, leaves) - band / 2) / reach * stay / 4)


def largest_step(steps: Floats, span: float) -> Result:
    """Too few samples to a swing, for a logger that is slower than an earthquake needs.

    Whole swings may fall between its samples, so it is believed only where it plainly follows a slow motion.
    """
    moved = bool(len(steps) and span)
    return at_most(np.abs(steps).max() / span if moved else 1.0, limits.LARGEST_SLOW_STEP)


def hidden_peaks(
    values: Floats, steps: Floats, turns: NDArray[np.intp], damage_of: Callable[[Floats], float]
) -> tuple[Result, float]:
    """Too few samples to a swing, for a faster logger: the share of damage that sharper peaks could add.

    A parabola through three samples tops the middle one by at most an eighth of their second difference.
    `turns` are the peaks and valleys. Also returns the largest range that there may have been.
    """
    steps, raised, fitted = without_slips(steps), values.copy(), values.copy()
    rise, fall = steps[turns - 1], steps[turns]
    raised[turns] += (most := (rise - fall) / 8)
    fitted[turns] += (rise + fall) ** 2 / np.where(most, 64 * most, np.inf) + _NOT_A_PARABOLA * most
    if not (counted := damage_of(values)):
        return UNTESTED, float(np.ptp(fitted))
    hidden = max(0.0, damage_of(raised) / counted - 1)
    return at_most(hidden, max(limits.MOST_HIDDEN, limits.NEGLIGIBLE / counted)), float(np.ptp(fitted))


def without_slips(steps: Floats) -> Floats:
    """With the few largest cut down to the next, if there are many."""
    if len(steps) <= 3 * _SLIPS:
        return steps
    limit = np.partition(np.abs(steps), -_SLIPS - 1)[-_SLIPS - 1]
    clipped: Floats = steps.clip(-limit, limit)
    return clipped


def alive(envelope: Floats, at_rest: float, resolution: float, trigger: float) -> Result:
    """Too little motion: in an earthquake, even a frame across the shaking moves more than at rest.

    `envelope` is of the seconds in which the witnesses moved most. A quarter of them must show motion, so
    that one blip does not.
    """
    if np.isnan(envelope).all():
        return UNTESTED
    least = min(trigger, limits.ALIVE * at_rest + _OVER_A_STEP * resolution) or trigger
    return at_least(float(np.nanquantile(envelope, _UPPER_QUARTILE, method="lower")), least)


def strongest_seconds(witnesses: Floats) -> NDArray[np.bool_]:
    """Those with a good share of the witnesses' largest motion, and at the least their few largest."""
    few = np.sort(witnesses)[-limits.FEWEST_STRONG_SECONDS :][0]
    strongest: NDArray[np.bool_] = (witnesses >= min(few, limits.STRONG * witnesses.max())) & (witnesses > 0)
    return strongest


def stillness(envelope: Floats, expected: Floats, noise: float, trigger: float) -> Result:
    """Too little motion: the seconds in which a sensor stood still, although it should clearly have moved.

    Members are tied together by the structure, so none stops while the others go on.
    """
    should_move = (expected >= max(trigger, limits.CLEARLY_MOVING * noise)) & np.isfinite(envelope)
    if not should_move.any():
        return UNTESTED
    still = should_move & (envelope - noise < limits.STILL * expected)
    return at_most(int(still.sum()), limits.LONGEST_STILL)


def expected_motion(envelope: Floats, witnesses: Floats, trigger: float) -> Floats:
    """The witnesses' envelope, at the share of it that this sensor has when both move, from then on.

    `witnesses` is zero where they did not move.
    """
    both = (envelope >= trigger) & (witnesses > 0)
    share = envelope[both].sum() / witnesses[both].sum() if both.any() else 0.0
    return np.where(np.cumsum(both) > 0, share * witnesses, 0.0)


def share_of_partner(envelope: Floats, expected: Floats, noise: float) -> Result:
    """Too little motion: a sensor shows what its partner does, in the seconds that both followed.

    `expected` is zero where the partner did not move. `noise` is the band of both together.
    """
    both = np.isfinite(envelope) & (expected > noise)
    if np.count_nonzero(both) < _FEWEST_SECONDS:
        return UNTESTED
    share = np.linalg.norm(envelope[both] + noise / 2) / np.linalg.norm(expected[both])
    return at_least(float(share), limits.LEAST_SHARE)
