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

CHUNK_BYTES = limits.MEGABYTE
GZIP_MARK = b"\x1f\x8b"
_ZEROS = re.compile(b"\0\0+")


class LineSource(ABC):
    """Lines in an encoding that extends ASCII."""

    separator: str | None = None
    """Set if the source itself joins cells into lines."""

    def __init__(self, path: Path, container: str | None, size: int) -> None:
        self.path = path
        self.container = container
        self.size = size
        self.encoding: str | None = None
        self.progress = 0.0

    @abstractmethod
    def chunks(self) -> Generator[bytes, None, None]:
        """Whole lines, each ending in a line feed. Only the file's very last line may lack it."""

    def decode(self, line: bytes) -> str:
        return line.decode("utf-8", "replace")

    def head(self) -> list[str]:
        """The first lines. One that lacks its line end is among them only if it is among the first few."""
        data = b""
        with closing(self.chunks()) as chunks:
            for chunk in chunks:
                data += chunk
                if data.count(b"\n") >= limits.HEAD_LINES or len(data) > 4 * limits.LINE_BYTES:
                    break
        lines = data.split(b"\n", limits.HEAD_LINES)[: limits.HEAD_LINES]
        if len(lines) > 20:
            lines.pop()
        self._learn(lines)
        return [self.decode(line) for line in lines]

    def _learn(self, lines: list[bytes]) -> None:  # noqa: B027
        """A chance to settle the encoding."""


class TextFile(LineSource):
    def __init__(self, path: Path, *, packed: bool, encoding: str | None) -> None:
        super().__init__(path, "gzip" if packed else None, path.stat().st_size)
        self._code_page = "cp1252"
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


def _known(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "0".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError) as error:
        raise FileError(f'--encoding "{encoding}" is unknown. Try utf-8, utf-16, cp1252 or cp932') from error
