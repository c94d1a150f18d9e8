"""A table in any layout is read exactly with that layout, and exactly or not at all without it."""

import random
from datetime import datetime, timedelta, timezone
from types import SimpleNamespace

import numpy as np
import pytest

from shm_agent.common.errors import FileError
from shm_agent.common.units import unit_size
from shm_agent.ingest.files import delimited, source
from shm_agent.settings.layout import toml_value

START = 1_773_910_800
UNITS = {"mm": "mm", "cm": "cm", "in": "in", "Zoll": "in", "厘米": "cm"}
PREAMBLE = [["Logger 7"], ["Operator", "AB"], ["Length", "3800"], [], ["Gain", "2", "2"], ["# saved by hand"]]


def clock(pick):
    """The time's name and unit, its keys in a layout, how a time is written, and a line about its zone."""
    hours = pick([0, 9, -5])
    zone = {"timezone": f"{hours:+03}:00"}
    told = [["Time zone", pick([f"UTC{hours:+03}:00", str(60 * hours)])]] if hours else []

    def dated(form):
        moment = datetime.fromtimestamp(START, timezone(timedelta(hours=hours)))
        return lambda time: (moment + timedelta(seconds=time)).strftime(form)

    return pick(
        [
            (pick(["time", "Zeit"]), pick(["s", ""]), {"time_unit": "s"}, lambda time: f"{time:.2f}", []),
            (
                pick(["time", "tick"]),
                pick(["ms", ""]),
                {"time_unit": "ms"},
                lambda time: f"{time * 1e3:.0f}",
                [],
            ),
            ("stamp", "", {"time_unit": "s", "time_origin": "unix"}, lambda time: f"{START + time:.2f}", []),
            ("time", "", zone, dated("%Y-%m-%dT%H:%M:%S.%f"), told),
            ("date", "", zone | {"time_format": "%Y~%j~%H%M%S.%f"}, dated("%Y~%j~%H%M%S.%f"), told),
        ]
    )


def random_file(generator):
    pick = generator.choice
    separator, count, step = pick(",;\t"), pick([30, 80, 200]), pick([0.02, 0.1, 0.5])
    mark = "." if separator == "," else pick(".,")
    time_name, time_unit, layout, stamp, told = clock(pick)
    is_dated = "time_unit" not in layout or "time_origin" in layout
    unit = pick(list(UNITS))
    values = [round(20 * np.sin(row / 3) + generator.gauss(0, 1), 2) for row in range(count)]
    restart = pick([None, generator.randrange(12, count - 3)])
    own_times = [step * (row if restart is None or row < restart else row - restart) for row in range(count)]

    channels = [(pick(["disp", "Weg", "CH1"]), unit, values)]
    channels += generator.sample(
        [("Temp", "°C", [21.5] * count), ("Load", "kN", values[::-1])], pick([0, 1, 2])
    )
    generator.shuffle(channels)
    names, units = [time_name, *(each[0] for each in channels)], [time_unit, *(each[1] for each in channels)]
    lines = [*generator.sample(PREAMBLE, pick([0, 1, 4])), *told]
    style = pick(["brackets", "row", "labelled row"])
    if style == "brackets":
        header = [[f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]]
    else:
        header = [names, ["Unit", *units[1:]] if style == "labelled row" else units]
    layout = layout | {"names_row": len(lines) + 1, "units_row": (len(lines) + 2) * (len(header) - 1)}
    lines += header + pick([[], [], [[]], [[f"Gain {at}" for at in range(len(names))], []]])
    layout |= {"first_row": len(lines) + 1, "unit": UNITS[unit], "time_column": 1}
    layout["column"] = 2 + [each[2] is values for each in channels].index(True)
    for row, time in enumerate(own_times):
        lines += header if row == restart and pick([False, True]) else []
        cells = [stamp(time), *(f"{each[2][row]:.2f}" for each in channels)]
        lines.append(
            [cell if at == 0 and is_dated else cell.replace(".", mark) for at, cell in enumerate(cells)]
        )
    if pick([False, True]):
        titles = pick([[[], ["Results"]], [["Summary"]], [[]]])
        layout |= pick([{"last_row": len(lines)}, {"ends_before": "".join(titles[0])}])
        other = pick([["Peak (kN)", "Valley (kN)"], ["Cycle", "Stroke", "Force", "Energy", "n"], names[::-1]])
        lines += [*titles, other]
        lines += [[str(generator.randrange(900)) for _ in other] for _ in range(pick([2, 15, 300]))]
    text = "".join(separator.join(cells) + "\n" for cells in lines)
    return SimpleNamespace(
        content=text.encode(pick(["utf-8", "utf-16"])),
        layout="".join(f"{key} = {toml_value(value)}\n" for key, value in layout.items()),
        metres=np.array(values) * unit_size(UNITS[unit], "length"),
        times=START + np.array(own_times) if is_dated else step * np.arange(count),
        restarts=[restart] if restart and (not is_dated or step * (restart - 1) > 0.25) else [],
    )


def assert_exact(result, file, seed):
    metres = np.array(result.values, dtype=float) * unit_size(result.unit or "mm", "length")
    assert metres.tolist() == pytest.approx(file.metres.tolist(), abs=1e-12), seed
    assert result.times == pytest.approx(file.times.tolist(), abs=1e-5, rel=0), seed
    starts = np.cumsum([0, *(len(block.values) for block in result.blocks)])
    assert [at for at, block in zip(starts, result.blocks, strict=False) if block.restart] == file.restarts, (
        seed
    )


@pytest.mark.parametrize("seeds", [range(150), range(150, 300)], ids=["by rows", "scanned in small chunks"])
def test_exactly_with_its_layout_and_exactly_or_not_at_all_without(read, monkeypatch, seeds):
    if seeds.start:
        monkeypatch.setattr(delimited, "SCANNED_FROM_BYTES", 0)
        monkeypatch.setattr(source, "CHUNK_BYTES", 2000)
    refusals = []
    for seed in seeds:
        file = random_file(random.Random(seed))
        assert_exact(read(file.content, layout=file.layout), file, seed)
        try:
            assert_exact(read(file.content), file, seed)
        except FileError as error:
            refusals.append(str(error))
    assert all("shm-agent layout" in refusal for refusal in refusals)
    assert 0 < len(refusals) < 0.9 * len(seeds)
