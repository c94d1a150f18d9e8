"""Long tables, where sensors share a column: picking one series, and refusing to merge several."""

import re
from collections.abc import Sequence

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.files.columns import Column, Kind, is_time_like, name_and_unit, named, printable
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.table import Table
from shm_agent.ingest.files.timebase import is_off
from shm_agent.ingest.vocabulary import words
from shm_agent.ingest.vocabulary.missing import is_quality_name
from shm_agent.ingest.vocabulary.words import fold, words_of

Selection = dict[Column, list[float]]
"""The labels that a row must have, by their codes."""
_DATES_FROM = 6e8
_LISTED = 8
_MOST_NUMERIC_KEYS = 8
_ROWS_CARRIED = 64


def names_sources(column: Column) -> bool:
    said = [word for word in words_of(column.name) if word not in ("no", "nr", "num", "number")]
    return words.SOURCE.all_of(["channel" if word in ("ch", "chan") else word for word in said] or ["?"])


def key_columns(table: Table) -> list[Column]:
    """The columns that might tell series apart: those whose first cells repeat. Text comes first."""
    others = [column for column in table.columns if not is_time_like(column) or column.kind is Kind.TEXT]
    texts = [column for column in others if column.kind is Kind.TEXT or names_sources(column)]
    numbers = [
        column
        for column in others
        if column.kind is Kind.NUMBER
        and not (column.unit or column in texts or words.is_familiar(column.name))
    ]
    # Among many columns of numbers, one that repeats itself is a sensor at rest.
    candidates = sorted(texts[:64], key=lambda column: column.kind is not Kind.TEXT)
    candidates += numbers * (len(numbers) <= _MOST_NUMERIC_KEYS)
    return [
        column
        for column in candidates
        if (cells := table.first_cells(column))
        and len(set(cells))
        <= max(len(cells) / 2, (len(cells) - 1) * (column.kind is Kind.TEXT and names_sources(column)), 1)
        and not _holds_units(cells)
    ]


def _holds_units(cells: Sequence[str]) -> bool:
    return all(words.is_a("length", cell) or not cell for cell in set(cells)) and any(cells)


def select(table: Table, keys: Sequence[Column], options: ReadOptions, names: Sequence[str]) -> Selection:
    """The rows that the options pick, or else the member's tags, or else its `names` among the labels."""
    selection: Selection = {}
    for wanted in (each for each in options.series if not is_off(each)):
        name, _, value = wanted.partition("=")
        columns = table.lookup(name) if value else []
        found = _matches(table, columns, value) if columns else _matches(table, keys, wanted)
        if not found:
            shown = [f"{each.label} holds {_shown(table, each)}" for each in (columns or keys)[:_LISTED]]
            raise table.error("; ".join([f'has no series "{printable(wanted)}"', *shown]))
        selection |= found
    for key, value in options.member.tags.items() if options.member else ():
        columns = named(keys, key) or named(keys, key.rpartition(".")[2])
        if not columns:
            selection = _matches(table, named(keys, "tags"), f"{key}={value}") | selection
        elif columns[0] not in selection:
            selection[columns[0]] = _matches(table, columns[:1], value).get(columns[0], [])
    labelled = [
        key for key in keys if (key.kind is Kind.TEXT or names_sources(key)) and not _is_state(table, key)
    ]
    for name in names:
        selection = _matches(table, labelled, name) | selection
    return selection


def _matches(table: Table, columns: Sequence[Column], wanted: str) -> Selection:
    """The first column with such a label. A whole label wins over a part, as in `sensor.north`."""
    labels, folded = table.survey(columns), fold(wanted)
    for matches in (wanted.__eq__, lambda text: fold(text) == folded, lambda text: folded in _parts(text)):
        for column in columns:
            if codes := [code for code in labels[column] if matches(table.label(code))]:
                return {column: codes}
    return {}


def _parts(label: str) -> list[str]:
    name = fold(name_and_unit(label.rstrip(":="))[0])
    return [name, *name.split(","), *re.findall(r"[=./]([^=./,]+)(?:,|$)", name)]


def _shown(table: Table, column: Column) -> str:
    labels = [f'"{printable(table.label(code))[:60]}"' for code in table.survey([column])[column]]
    return ", ".join(labels[:_LISTED]) + f" and {len(labels) - _LISTED} more" * (len(labels) > _LISTED)


def _is_state(table: Table, key: Column) -> bool:
    """Whether a column's name or its first labels tell of one series' course, as "peak" and "valley" do."""
    labels = set(table.first_cells(key))
    is_told = key.kind is Kind.TEXT and all(words.STATE.all_of(words_of(label)) for label in labels)
    return not names_sources(key) and (
        is_told or words.STATE.any_in(key.name) or words.COUNTER.any_in(key.name)
    )


def _is_roll_call(labels: list[str]) -> bool:
    """Whether whole numbers come round in order, as 1, 2, 3, 1, 2, 3."""
    numbers = [int(label) for label in labels if label.isdecimal()]
    return len(numbers) == len(labels) and set(np.diff(numbers).tolist()) == {1, min(numbers) - max(numbers)}


class MergeGuard:
    """Watches the rows that are taken as one series, and raises when they prove to be several."""

    def __init__(self, table: Table, reading: Column, keys: Sequence[Column]) -> None:
        self._table = table
        self._reading = reading
        self.keys = keys
        self._carried: list[Floats] = []

    def check(self, values: Floats, times: Floats | None, labels: Sequence[Floats]) -> None:
        """Takes the next rows, with an array of labels for each key."""
        rows = [values, np.full(len(values), np.nan) if times is None else times, *labels]
        if self._carried:
            rows = [np.concatenate(pair) for pair in zip(self._carried, rows, strict=True)]
        has_reading = ~np.isnan(rows[0])
        values, times, *labels = rows = [each[has_reading] for each in rows]
        self._carried = [each[-_ROWS_CARRIED:] for each in rows]
        for key, codes in zip(self.keys, labels, strict=True):
            if (codes[1:] != codes[:-1]).any() and self._tells_series_apart(key, codes, values, times):
                example = f"{key.name or key.number}={self._table.label(codes[0])}"
                raise self._table.error(
                    f"{self._reading.label} holds several series, which {key.label} tells apart: "
                    f'{_shown(self._table, key)}. Pick one, as with --series "{printable(example)[:120]}"'
                )
        self._check_instants(values, times)

    def _tells_series_apart(self, key: Column, codes: Floats, values: Floats, times: Floats) -> bool:
        changes = codes[1:] != codes[:-1]
        order = np.argsort(codes, kind="stable")
        same = np.diff(codes[order]) == 0
        steps, own_steps = np.diff(times), np.diff(times[order])[same]
        repeats = int((steps <= 0).sum())
        # Each label has times of its own where the merged rows repeat theirs.
        shares_times = repeats > len(steps) / 10 and (own_steps <= 0).sum() <= repeats / 2
        starts_again = (steps[changes] < 0).any() and not (own_steps < 0).any()
        is_text, is_source = key.kind is not Kind.NUMBER, names_sources(key)
        labels = len(codes) - same.sum()
        takes_turns = changes.sum() >= max(len(changes) * (0.25 if is_source else 0.8), labels)
        own_moves = np.abs(np.diff(values[order])[same])
        jumps = same.any() and np.median(np.abs(np.diff(values)[changes])) > 2 * own_moves.max()
        jumps = jumps or (
            same.sum() > 8
            and np.abs(np.diff(values)).mean() > 2 * own_moves.mean()
            and changes.sum() > labels
        )
        if starts_again and np.nanmin(times) > _DATES_FROM:
            is_key = True
        elif _is_state(self._table, key):
            is_key = shares_times and (is_text or jumps)
        elif is_text or is_source:
            is_named = is_text and is_source and fold(key.name) != "id"  # which may count messages
            is_key = is_named or shares_times or starts_again or takes_turns or jumps
        else:
            is_key = shares_times or (
                jumps and _is_roll_call([self._table.label(code) for code in codes[:64]])
            )
        if not is_key and (jumps or starts_again or is_source or (is_text and not is_quality_name(key.name))):
            self._table.summary.note(
                f"{key.label} changes, but all rows are read as one series; --series picks some"
            )
        return bool(is_key)

    def _check_instants(self, values: Floats, times: Floats) -> None:
        """Times in whole seconds repeat too, but then each reading follows from the one just before it."""
        runs = np.diff(np.flatnonzero(np.diff(times) != 0))
        if len(runs) < 2 or (count := int(np.median(runs))) < 2:
            return
        move, bend = (np.abs(np.diff(values, order)).mean() for order in (1, 2))
        if np.abs(values[count:] - values[:-count]).mean() < move / 4 and bend > 0.8 * move:
            raise self._table.error(
                f"{self._reading.label} holds {count} series that take turns, with {count} readings for each "
                "time and no column to tell them apart. Export each sensor to its own column or file"
            )
        self._table.summary.note("several rows share each time; they are read as one series, in file order")
