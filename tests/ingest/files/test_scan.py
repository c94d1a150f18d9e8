"""The compiled scanner is exact, and changes nothing but the speed."""

import random
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import delimited, open_table
from shm_agent.ingest.files.rows import RowReader

ODD_CELLS = [
    *(
        "",
        " ",
        "NaN",
        '"NAN"',
        "nano",
        "-",
        "+",
        ".",
        "1.",
        ".5",
        "-.5e1",
        "+3",
        "1e",
        "1e5",
        "1E+400",
        "1,5",
    ),
    *(
        "1.5 ",
        " 1.5",
        "\t2",
        "1 2",
        '"1.5"',
        '" 2"',
        '"1,5"',
        '"a""b"',
        '"open',
        'shut"',
        '"1"2',
        "1.5x",
        "é",
    ),
    *(
        "Total",
        "#",
        "# 1",
        "time",
        "id",
        "-0",
        "00012",
        "1.5\0",
        "2026-02-30 00:00:00",
        "2026-02-03 24:00:00",
    ),
]


@pytest.fixture
def scan_all(monkeypatch):
    """Has even small files scanned. Gives the lines that the scanner left to the row reader."""
    left, read = [], RowReader.read
    monkeypatch.setattr(delimited, "SCANNED_FROM_BYTES", 0)
    monkeypatch.setattr(
        RowReader, "read", lambda self, line, *rest: left.append(line) or read(self, line, *rest)
    )
    return left


@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:.4f}", "{:.15g}", "{:+.6E}"])
def test_numbers_are_correctly_rounded(save, scan_all, form):
    generator = np.random.default_rng(1)
    numbers = generator.normal(size=20_000) * 10.0 ** generator.integers(-30, 14, 20_000)
    cells = [form.format(number) for number in numbers.tolist()]
    cells += ["9007199254740993", "9007199254740995", "1e23", "8.5e-101", "0." + "0" * 30 + "7", "1" * 25]
    table = open_table(save("\n".join(cells) + "\n"))
    ((values,),) = table.read_as_written(table.columns)
    assert values.tolist() == [float(cell) for cell in cells]
    assert len(scan_all) < len(cells) / 100


def test_iso_dates_agree_with_the_standard_library(save, scan_all):
    generator = random.Random(2)
    zones = [UTC, timezone(timedelta(hours=5, minutes=30)), timezone(timedelta(hours=-8))]
    seconds = [generator.randrange(-(2**32), 2**33) / 4 for _ in range(3000)]
    cells = [datetime.fromtimestamp(each, generator.choice(zones)).isoformat() for each in seconds]
    table = open_table(save("\n".join(cells) + "\n"))
    ((values,),) = table.read(dates=table.columns)
    assert values.tolist() == seconds
    assert not scan_all


def untidy_text(generator):
    separator = generator.choice([",", ";", "\t", " ", "|", ", "])
    mark = generator.choice(".," if "," not in separator else ".")
    first = generator.choice(["{}", "row{}", "", '"2026-01-02 03:04:{:02}"', "2026-01-02T03:04:{:02}.5Z"])
    header = ["id", "a", generator.choice(["b", "7"]), "c"]
    rows = [
        [first.format(row), *(f"{generator.gauss(0, 9):.2f}".replace(".", mark) for _ in "abc")]
        for row in range(60)
    ]
    for row in generator.sample(rows[12:], 12):
        at = generator.randrange(4)
        row[at : at + generator.choice([0, 1, 1, 1, 4])] = generator.choices(
            ODD_CELLS, k=generator.choice([0, 1, 1])
        )
    rows.insert(30, header)
    return "\n".join(separator.join(row) for row in [header, *rows]) + generator.choice(["\n", ""])


def outcome(path, seed):
    try:
        table = open_table(path)
        numbers = random.Random(seed).sample(table.columns[1:], 2)
        dates = [column for column in table.columns[:1] if column.kind == "date"]
        chunks = list(table.read(numbers, dates))
    except FileError as error:
        return str(error)
    return repr(np.concatenate(chunks, axis=1).tolist()), table.summary


def test_both_ways_agree_on_untidy_files(save, monkeypatch):
    read_through = 0
    for seed in range(250):
        path = save(untidy_text(random.Random(seed)), "untidy.csv")
        monkeypatch.setattr(delimited, "SCANNED_FROM_BYTES", 1 << 30)
        by_rows = outcome(path, seed)
        monkeypatch.setattr(delimited, "SCANNED_FROM_BYTES", 0)
        assert outcome(path, seed) == by_rows, seed
        read_through += not isinstance(by_rows, str)
    assert read_through > 200


def test_a_large_file_comes_in_bounded_blocks(read):
    rows = 300_000
    result = read("time,disp\n" + "".join(f"{row}.5,{row % 100}.25\n" for row in range(rows)))
    assert result.values == [row % 100 + 0.25 for row in range(rows)]
    assert result.times == list(range(rows))
    assert max(len(block.values) for block in result.blocks) < 100_000
