"""Small sites of the hand brace, whose samples have come on time. Times count from START."""

from tests.agent.bench import Bench
from tests.monitor.hand import shake, table
from tests.monitor.rig import blocks
from tests.signals import START


def site(folder, *others, **streams):
    """Each stream is pairs of a start and its values. `others` are the tables of further members."""
    return send(Bench(folder, [*map(table, streams), *others]), **streams)


def send(bench, **streams):
    for name, parts in streams.items():
        for start, values in parts:
            bench.runner.feed(name, blocks(values, START + start, 500), START + start + len(values) / 100, 0)
    bench.runner.wind_up()
    return bench


def broken(start=0):
    """A shaking with a gap in it, from its 11th second to its 12th."""
    return [(start, shake()[:1100]), (start + 12, shake()[1200:])]


def doubts(bench, member="a"):
    """The numbers of the events that are in doubt."""
    return [case.event for case in bench.runner.monitors[member].proof.cases if case.doubts]
