"""How large a file's parts may be. All are far above real use, and docs/reference/files.md states them."""

MEGABYTE = 1 << 20

LINE_BYTES = MEGABYTE
COLUMNS = 16_384
HEAD_LINES = 2_000
"""The table must begin within this many lines, unless a layout says where."""
FIRST_ROW = 100_000
PREAMBLE_BYTES = 64 * MEGABYTE
LINES_IN_A_CELL = 20
LABELS = 20_000
"""Different texts in the columns that name series, units and quality."""

UNPACKED_BYTES = 64 * 1024 * MEGABYTE
UNPACKED_RATIO = 200
"""Measured signals pack to between a third and a twentieth of their size."""
UNPACKED_BYTES_AT_ANY_RATIO = 64 * MEGABYTE

SHEET_BYTES = 2048 * MEGABYTE
WORKBOOK_PART_BYTES = 128 * MEGABYTE
"""For the parts that are held in memory whole, such as a workbook's texts and styles."""
SHEET_ROWS = 1 << 20


def packs_too_well(packed: int, unpacked: int) -> bool:
    return unpacked > max(UNPACKED_BYTES_AT_ANY_RATIO, UNPACKED_RATIO * packed)
