"""A file as chunks of whole lines, whatever its packing, encoding and line ends."""

import codecs
import gzip
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import limits
from shm_agent.ingest.files.encoding import guess_code_page, marked_encoding
from shm_agent.ingest.files.options import ReadOptions

CHUNK_BYTES = limits.MEGABYTE
GZIP_MARK = b"\x1f\x8b"
_ZEROS = re.compile(b"\0\0+")


class LayoutError(FileError):
    """The file opens, but what its lines mean is in doubt, or is not what its layout says."""


class LineSource(ABC):
    """Lines in an encoding that extends ASCII."""

    separator: str | None = None
    """Set if the source itself joins cells into lines."""

    def __init__(self, path: Path, container: str | None, size: int) -> None:
        self.path = path
        self.container = container
        self.size = size
        self.encoding: str | None = None
        self._code_page = "cp1252"
        self.progress = 0.0
        self.lines_after = 0
        """How many lines follow the end of the data."""

    @abstractmethod
    def chunks(self) -> Generator[bytes, None, None]:
        """Whole lines, each ending in a line feed. Only the file's very last line may lack it."""

    def decode(self, line: bytes) -> str:
        return line.decode("utf-8", "replace")

    def head(self, layout: ReadOptions = ReadOptions()) -> list[str]:  # noqa: B008
        """The lines down to the first rows. The last may lack its end, so is left out of many."""
        above = (layout.first_row or 1) - 1
        lines = _top(self.chunks(), above, limits.PREAMBLE_BYTES) if above else []
        if layout.ends_before:
            self._learn(lines)
        rows = _top(self.data(layout), limits.HEAD_LINES, 4 * limits.LINE_BYTES)
        self._learn(lines + rows)
        if len(lines) < above or (above and not any(rows)):
            raise LayoutError(f"has no line {above + 1}, the layout's first_row, in its first 64 MB")
        return [self.decode(line) for line in lines + (rows[:-1] if len(rows) > 20 else rows)]

    def data(self, layout: ReadOptions) -> Generator[bytes, None, None]:
        """The chunks from the layout's first row to where it says that the data ends."""
        to_skip = (layout.first_row or 1) - 1
        to_take = None if layout.last_row is None else layout.last_row - to_skip
        has_ended, self.lines_after, last = False, 0, b""
        with closing(self.chunks()) as chunks:
            for chunk in chunks:
                if to_skip:
                    *skipped, chunk = chunk.split(b"\n", to_skip)
                    to_skip -= len(skipped)
                end = 0 if has_ended else self._end_in(chunk, to_take, layout.ends_before)
                if end:
                    yield (last := chunk[:end])
                    to_take = None if to_take is None else to_take - last.count(b"\n") - (last[-1:] != b"\n")
                if end < len(chunk):
                    rest = chunk[end:] if to_take == 0 else chunk[end:].lstrip(b"\n")
                    around = last[:-1].rpartition(b"\n")[2], rest.partition(b"\n")[0]
                    if not has_ended and are_alike(*map(self.decode, around)):
                        mark = layout.ends_before
                        where = (
                            f'at the line that begins with "{mark}"' if mark else "below the first blank line"
                        )
                        where = f"below line {layout.last_row}" if to_take == 0 else where
                        raise LayoutError(f"the rows go on {where}, where the layout ends them")
                    has_ended, self.lines_after = True, self.lines_after + chunk.count(b"\n", end)
        if to_take and not has_ended:
            raise LayoutError(f"ends before line {layout.last_row}, the layout's last_row")

    def _end_in(self, chunk: bytes, to_take: int | None, marker: str | None) -> int:
        end = len(chunk)
        if to_take is not None and chunk.count(b"\n") >= to_take:
            end -= len(chunk.split(b"\n", to_take)[-1])
        if marker is not None:
            spellings = {marker.encode(page, "replace") for page in ("utf-8", self._code_page)}
            text = b"|".join(map(re.escape, spellings)) if marker else rb"\n"
            if found := re.search(rb'(?m)^[ \t",;]*(?:%b)' % text, chunk):
                return min(end, found.start())
        return end

    def _learn(self, lines: list[bytes]) -> None:  # noqa: B027
        """A chance to settle the encoding."""


class TextFile(LineSource):
    def __init__(self, path: Path, *, packed: bool, encoding: str | None) -> None:
        super().__init__(path, "gzip" if packed else None, path.stat().st_size)
        with closing(self._blocks()) as blocks:
            self.first_bytes = next(blocks, b"")[:4096]
            # Unpacking alone is quick, so a file that swells from its start is refused before any parsing.
            unpacked = 0
            while packed and unpacked >= limits.UNPACKED_RATIO * (self.progress * self.size - CHUNK_BYTES):
                if not (block := next(blocks, b"")) or unpacked > limits.UNPACKED_BYTES_AT_ANY_RATIO:
                    break
                unpacked += len(block)
        self.encoding = marked_encoding(self.first_bytes) or _known(encoding)
        self._recode = self.encoding if self.encoding not in (None, "utf-8") else None

    def decode(self, line: bytes) -> str:
        try:
            return line.decode()
        except UnicodeDecodeError:
            return line.decode(self._code_page, "replace")

    def chunks(self) -> Generator[bytes, None, None]:
        rest = b""
        with closing(self._blocks()) as blocks:
            for number, block in enumerate(self._recoded(blocks)):
                data = rest + (block if number else block.removeprefix(codecs.BOM_UTF8))
                # A carriage return at the very end may be half of a Windows line end.
                held = b"\r" if data.endswith(b"\r") else b""
                if b"\r" in data:
                    data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                if b"\0" in data:
                    data = _ZEROS.sub(b"\0", data)  # a power failure leaves whole sectors of them
                end = data.rfind(b"\n") + 1
                if max(data.find(b"\n"), len(data) - end) > limits.LINE_BYTES:
                    raise FileError(
                        f"{self.path}: a line is longer than the limit of 1 MB. "
                        "Save the file as text with one sample to a line"
                    )
                rest = data[end:] + held
                if end:
                    yield data[:end]
        if rest:
            yield rest.replace(b"\r", b"\n")

    def _learn(self, lines: list[bytes]) -> None:
        if self.encoding is None:
            page = guess_code_page(b"\n".join(lines))
            self._code_page = page or self._code_page
            self.encoding = page or "utf-8"

    def _recoded(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        if self._recode is None:
            yield from blocks
            return
        decoder = codecs.getincrementaldecoder(self._recode)("replace")
        try:
            for block in blocks:
                yield decoder.decode(block).encode("utf-8", "replace")
        except UnicodeError as error:
            raise FileError(f"{self.path}: is not in {self._recode} ({error}). Check --encoding") from error

    def _blocks(self) -> Generator[bytes, None, None]:
        unpacked = 0
        try:
            with self.path.open("rb") as file:
                stream = gzip.GzipFile(fileobj=file) if self.container else file
                while block := stream.read(CHUNK_BYTES):
                    unpacked += len(block)
                    self.progress = min(1.0, file.tell() / max(self.size, 1))
                    if self.container:
                        self._check_swelling(file.tell(), unpacked)
                    yield block
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FileError(
                f"{self.path}: the gzip data is damaged or cut short ({error}). "
                "Copy it again, or unpack what is left with zcat"
            ) from error
        except OSError as error:
            raise FileError(f"{self.path}: cannot be read: {error.strerror}") from error

    def _check_swelling(self, packed: int, unpacked: int) -> None:
        if unpacked > limits.UNPACKED_BYTES or limits.packs_too_well(packed, unpacked):
            raise FileError(
                f"{self.path}: unpacks past the limit of 64 GB, or of {limits.UNPACKED_RATIO} times its "
                "packed size. If it is a real recording, unpack it first"
            )


def are_alike(line: str, other: str) -> bool:
    """Whether two lines hold numbers, and differ in nothing else."""
    first, second = (re.sub(r"[-+ ]*\d+", "0", each) for each in (line, other))
    return first == second and "0" in first


def _top(chunks: Generator[bytes, None, None], count: int, most_bytes: int) -> list[bytes]:
    data = b""
    with closing(chunks):
        for chunk in chunks:
            if (data := data + chunk).count(b"\n") >= count or len(data) > most_bytes:
                break
    return data.split(b"\n", count)[:count]


def _known(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "0".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError) as error:
        raise FileError(f'--encoding "{encoding}" is unknown. Try utf-8, utf-16, cp1252 or cp932') from error
