"""The commented config that a new site starts from, and its brace schedule."""

import io
import json
import os
from importlib.resources import files
from pathlib import Path

from shm_agent.common.errors import ConfigError

_SCHEDULE: list[list[str | float | None]] = [
    [
        "id",
        "storey",
        "line",
        "topic",
        "unit",
        "model",
        "yield_length [mm]",
        "yield_strain",
        "partner",
        "notes",
    ],
    ["L1-north", "1", "A", "sensors/L1-north", "mm", "brb-saxey", 3800, 0.0015, None, "has a sensor"],
    ["L1-south", "1", "A", None, None, "brb-saxey", 3800, 0.0015, "L1-north", "estimated from its partner"],
]


def write_template(path: Path, schedule: Path | None = None) -> None:
    """With a schedule, the config names it and has no members of its own."""
    text = files("shm_agent.settings").joinpath("agent.toml").read_bytes()
    if schedule is not None:
        text = text.partition(b"\n# One table for each")[0]
        text = text.replace(b"\nstate_dir =", f"\n{schedule_line(path, schedule)}\nstate_dir =".encode())
    write_new(path, text, "agent.toml")


def schedule_line(config: Path, schedule: Path) -> str:
    name = os.path.relpath(schedule.parent.resolve() / schedule.name, config.parent.resolve())
    return f"schedule = {json.dumps(name, ensure_ascii=False)}"


def write_schedule(path: Path) -> None:
    if path.suffix.lower() == ".xlsx":
        from openpyxl import Workbook

        book, content = Workbook(), io.BytesIO()
        sheet = book.worksheets[0]
        sheet.title, sheet.freeze_panes = "Members", "B2"
        for row in _SCHEDULE:
            sheet.append(row)
        for cell in sheet[1]:
            sheet.column_dimensions[cell.column_letter].width = 18
        for letter in "ABCI":  # or a spreadsheet turns a name such as 1-2 into a date
            sheet.column_dimensions[letter].number_format = "@"
        book.save(content)
        write_new(path, content.getvalue(), "braces.xlsx")
    elif path.suffix.lower() == ".csv":
        text = "".join(",".join(str(cell or "") for cell in row) + "\r\n" for row in _SCHEDULE)
        write_new(path, text.encode("utf-8-sig"), "braces.csv")  # the mark keeps Excel to UTF-8
    else:
        raise ConfigError(f"{path}: is no name for a schedule; end it in .csv or .xlsx")


def write_new(path: Path, text: bytes, usual_name: str) -> None:
    if path.is_dir():
        raise ConfigError(f"{path}: is a folder; name a file, such as {path / usual_name}")
    created = False
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("xb") as file:
            created = True
            file.write(text)
    except FileExistsError:
        raise ConfigError(f"{path}: exists already, and is left as it is; name another file") from None
    except OSError as error:
        if created:  # half a config would block the next try
            path.unlink()
        raise ConfigError(f"{path}: cannot be written ({error.strerror}); name another file") from None
