"""The verdicts as a spreadsheet, for `status` and `report`."""

import io
import sys
from pathlib import Path
from typing import Any

from shm_agent.agent.overview import overview
from shm_agent.common.errors import ShmError
from shm_agent.common.words import moment
from shm_agent.ingest.files import CsvWriter
from shm_agent.monitor.status import by_urgency
from shm_agent.report import wording
from shm_agent.report.output import check_csv_output, write_whole
from shm_agent.settings import Settings

_FIELDS = (
    "id verdict damage lower_bound estimated storey line description kind has_sensor partner "
    "partner_estimate low_cycle_damage high_cycle_damage governs level reserve events events_left years_left "
    "peak_tension_mm peak_compression_mm residual_mm model indicative time reasons remedies notes"
)
COLUMNS = _FIELDS.split()
_OURS = b'"id","verdict","damage",'


def verdicts_csv(settings: Settings) -> str:
    """A member to a row, the most urgent first."""
    writer = CsvWriter(text := io.StringIO(newline=""))
    writer.write_row(COLUMNS)
    specs = {spec.id: spec for spec in settings.members}
    for status in by_urgency(overview(settings)["members"]):
        newest = None if status["time"] is None else moment(status["time"], status["time_base"])
        spec = specs[status["id"]]
        fields: dict[str, Any] = {**status, "time": newest, "storey": spec.storey, "line": spec.line}
        fields["notes"] = list(wording.remarks(status))
        writer.write_row(_cell(fields[name]) for name in COLUMNS)
    return text.getvalue()


def print_verdicts(settings: Settings) -> None:
    sys.stdout.buffer.write(verdicts_csv(settings).encode())


def write_verdicts(settings: Settings, output: Path) -> None:
    check_csv_output(output, _OURS)
    text = verdicts_csv(settings)
    # Excel reads UTF-8 only behind this mark, which some programs take for part of the first name.
    write_whole(output, [text.encode("ascii" if text.isascii() else "utf-8-sig")])


def refuse_with_json(as_json: bool) -> None:
    if as_json:
        raise ShmError("CSV and --json cannot be given together; choose one")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "true" if value else "false"
    return " ".join(value) if isinstance(value, list) else value
