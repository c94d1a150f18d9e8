"""What the studies share in reading a small table: whole columns, and conventions that are never guessed."""

from collections.abc import Collection, Iterable

import numpy as np

from shm_agent.common.samples import Floats
from shm_agent.ingest.files import Column, Kind, Table


def whole_columns(table: Table, chunks: Iterable[list[Floats]], most_rows: int) -> list[Floats]:
    parts, rows = [], 0
    for chunk in chunks:
        parts.append(chunk)
        rows += len(chunk[0])
        if rows > most_rows:
            raise table.error(
                f"has more than the limit of {most_rows:,} rows. Check that it is the right file"
            )
    if not parts:
        raise table.error("has no rows of figures. Check that the export finished")
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def pick_numbers(
    table: Table, wanted: str | None, candidates: list[Column], *, role: str, flag: str
) -> Column:
    """The column that the user names, or else the only candidate that holds numbers."""
    if wanted is not None:
        return table.find(wanted, role=role, flag=flag)
    numeric = [column for column in candidates if column.kind is Kind.NUMBER]
    if candidates and not numeric:
        raise table.error(
            f"{candidates[0].label} holds no plain numbers. Correct it, or give {flag} another column"
        )
    return table.choose(numeric, role=role, flag=flag)


def settle(
    table: Table,
    column: Column,
    stated: Collection[str],
    given: str | None,
    flag: str,
    choices: Iterable[str],
) -> str:
    """The one convention that a column's heading states or a flag gives. They must not disagree."""
    if len(stated) == 1:
        (only,) = stated
        if given not in (None, only):
            raise table.error(
                f"the heading of {column.label} means {flag} {only}, but {flag} {given} was given. "
                "Correct the heading or drop the flag"
            )
        return only
    if given is None:
        options = " or ".join(f"{flag} {choice}" for choice in choices)
        raise table.error(f"the heading does not say how to read {column.label}. Give {options}")
    return given
