"""What stays of sealed samples: enough to tell a repeat, a gap that is filled and a bad clock apart."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from shm_agent.record.stretch import Stretch, joined, outline_of

_CHECKS, _CHECKS_IF_STRONG = 3600.0, 0.5  # seconds between the samples that are kept
_GAP, _GAP_IF_STRONG, _GAP_IF_SPARSE = 2.0, 0.1, 60.0  # the shortest that is remembered


def summaries(
    stretches: Iterable[Stretch], is_strong: Callable[[Stretch], bool], sparse: bool
) -> Iterator[Stretch]:
    """Long outlines. Strong motion has its own, so that the extremes of the others still say something."""
    run: list[Stretch] = []
    was_strong = False
    for stretch in stretches:
        strong, steps = is_strong(stretch), np.diff(stretch.samples.times)
        whole = stretch.form == "whole" and len(steps) > 0
        least = _GAP_IF_STRONG if strong else _GAP_IF_SPARSE if sparse else _GAP
        gap = max(least, 2.5 * (float(np.median(steps)) if whole else stretch.spacing))
        cuts = (np.flatnonzero(steps > gap) + 1).tolist() if whole else []
        for first, stop in pairwise([0, *cuts, None]):
            part = stretch.holding(stretch.samples.part(first, stop)) if whole else stretch
            if run and (
                strong != was_strong or part.source != run[-1].source or part.start - run[-1].end > gap
            ):
                yield _summary(run, was_strong)
                run = []
            run.append(_summary([part], was_strong := strong))
    if run:
        yield _summary(run, was_strong)


def _summary(run: list[Stretch], strong: bool) -> Stretch:
    return outline_of(joined(run), _CHECKS_IF_STRONG if strong else _CHECKS)
