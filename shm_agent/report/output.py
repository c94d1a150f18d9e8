"""Where a report may be written, and writing it so that a failure leaves the earlier one whole."""

import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from shm_agent.common.errors import ShmError

FORMAT_KEY = "report_format"
_SUFFIXES = (".html", ".htm", ".json")


def check_output(output: Path, inputs: Sequence[Path] = ()) -> tuple[Path | None, Path]:
    """The HTML file, if there is to be one, and the JSON file. Raises ShmError unless both can be written."""
    # No file of the state has such a name, so the ending alone keeps the state safe.
    if output.suffix.lower() not in _SUFFIXES:
        raise ShmError(f"{output}: a report's name must end in .html or .json; write -o report.html")
    page, data = (None, output) if output.suffix.lower() == ".json" else (output, output.with_suffix(".json"))
    for path in filter(None, (page, data)):
        with _explained(path):
            _check_file(path, inputs, _SUFFIXES)
    with _explained(data):
        if page and data.exists() and not _is_empty_or_has(data, FORMAT_KEY.encode()):
            raise ShmError(f"{data} is no report, and the JSON would overwrite it; give -o another name")
    return page, data


def check_csv_output(output: Path, heading: bytes) -> None:
    """A brace schedule or a logger's file is a CSV too, so only a file with our `heading` is replaced."""
    if output.suffix.lower() != ".csv":
        raise ShmError(f"{output}: with --csv, the name must end in .csv; write -o verdicts.csv")
    with _explained(output):
        _check_file(output, (), (".csv",))
        if output.exists() and not _is_empty_or_has(output, heading):
            raise ShmError(f"{output} is no list of verdicts, and would be overwritten; give -o another name")


def write_whole(path: Path, parts: Iterable[bytes]) -> None:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with _explained(path):
            with draft.open("xb") as file:
                file.writelines(parts)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _check_file(path: Path, inputs: Sequence[Path], suffixes: Sequence[str]) -> None:
    target = Path(os.path.realpath(path))
    if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
        raise ShmError(f"{path} is an input, and the report would overwrite it; give -o another name")
    if target.suffix.lower() not in suffixes or (target.exists() and not target.is_file()):
        raise ShmError(f"{path} is a folder, or a link to another kind of file; give -o another name")
    if not target.parent.is_dir():
        raise ShmError(f"{path}: there is no folder {path.parent}; create it, or give -o another place")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise ShmError(f"{path}: may not be written; give -o another place")


def _is_empty_or_has(path: Path, mark: bytes) -> bool:
    with path.open("rb") as file:
        head = file.read(200).replace(b"\0", b"")
    return not head or mark in head


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ShmError(
            f"{path}: cannot be written ({error.strerror}); check for a full or read-only disk, "
            "or give -o another place"
        ) from None
