"""`make study`: how often the agent's verdict is wrong on spoilt signals, and what a calm year does to it."""

import argparse
import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import repeat

from tests.study import rates
from tests.study.frames import own_quakes, shared_quakes
from tests.study.measured import measured_quakes
from tests.study.rows import MEASURED_ROWS, ROWS
from tests.study.trial import clean_statuses, score
from tests.study.year import live_through

ALL_ROWS = ROWS + MEASURED_ROWS


@cache
def _sites(each, measured):
    sets = [measured_quakes()] if measured else [own_quakes(each), shared_quakes()]
    return [(quakes, [clean_statuses(quake) for quake in quakes]) for quakes in sets if quakes]


def _scores(number, each):
    return [score(ALL_ROWS[number], *sites) for sites in _sites(each, measured=number >= len(ROWS))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows with one of these in their name")
    parser.add_argument("--quakes", type=int, default=3, help="earthquakes for each of the four buildings")
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    chosen = [n for n, row in enumerate(ALL_ROWS) if any(word in row.name for word in options.words or [""])]
    broken = []
    with ProcessPoolExecutor(options.jobs, initializer=logging.disable) as pool:
        year = pool.submit(live_through, options.days) if options.days else None
        print("False reuses of the runs, and false alarms of the runs in which reuse is right.\n")
        print(f"{'':48}{'Own frames':>22}{'frames.npz' * bool(shared_quakes()):>22}")
        for number, scores in zip(chosen, pool.map(_scores, chosen, repeat(options.quakes)), strict=True):
            row = ALL_ROWS[number]
            cells = (
                f"{len(s.false_reuses):>6}/{s.runs:<4}{len(s.false_alarms):>6}/{s.reusable:<4}"
                for s in scores
            )
            print(f"{row.name:48}", *cells, "cannot be caught" * (row.promise == "none"), flush=True)
            for each in scores:
                if not each.keeps(row.promise):
                    broken += [f"{row.name}: {case}" for case in each.false_reuses or each.false_alarms]
        if not options.words:
            print("", *rates.tables(), sep="\n")
        if year:
            lived = year.result()
            print(f"\n{options.days} days with {lived.events:,} events: {lived.verdicts}")
            print(f"{len(lived.notices)} notices, and {lived.megabytes:.1f} MB of state for each member")
            broken += [f"The calm days were not quiet: {lived.notices[:5]}"] * (
                not lived.is_quiet(options.days)
            )
    print("", *broken or ["Every target is met."], sep="\n")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
