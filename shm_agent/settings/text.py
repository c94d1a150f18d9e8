"""From the config file, as editors save it, to its tables."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from shm_agent.common.errors import ConfigError
from shm_agent.settings.keys import homes_of

MAX_BYTES = 4_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SYNTAX_HINTS = (
    ("[“”„‘’]", "it has curly quotes; write straight ones"),
    ("[\u00a0\u200b\u202f\u3000\ufeff]", "it has a no-break or invisible space; type it again"),
    (r"^\s*```", "remove the ``` lines that were pasted with the text"),
    (r"^\s*(;|//)", "start a comment with #"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r'^[^"\']*"[^"]*$', "close the quotes"),
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a comma"),
    (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*[-+]?[\d.]+\s*(?![eE][-+\d])[^\W\d]", 'put a number with its unit in quotes, as in "3800 mm"'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\"[^\"]*\\", "a backslash starts an escape; write / or use 'single quotes'"),
    (r"=\s*(?!true|false)([^\W\d]|\d+\.\d+\.)", "put text in quotes"),
)


def read_tables(path: Path) -> dict[str, Any]:
    text = _read(path)
    try:
        table = tomllib.loads(text)
        is_garbled = "\ufffd" in repr(table)
    except RecursionError:
        raise ConfigError(f"{path}: is nested too deeply to be a config; check --config") from None
    except ValueError as error:
        raise ConfigError(f"{path}: {_syntax_sentence(str(error), text)}") from None
    # A legacy code page does no harm in a comment. In a value, a guess could name another member or topic.
    if is_garbled:
        lines = enumerate(text.split("\n"), 1)
        place = next((f"line {n}" for n, line in lines if "\ufffd" in line.partition("#")[0]), "a value")
        raise ConfigError(f"{path}: {place} has a character that is not UTF-8; save the file as UTF-8")
    return table


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except PermissionError:
        raise ConfigError(f"{path}: may not be read by this user; run as the agent's user") from None
    except OSError as error:
        raise ConfigError(
            f"{path}: cannot be read ({error.strerror}); name the config with --config, "
            "or write one with `shm-agent init`"
        ) from None
    if len(content) > MAX_BYTES:
        raise ConfigError(
            f"{path}: is larger than {MAX_BYTES // 1_000_000} MB, so it is no config; check --config"
        )
    unmarked = "utf-16-le" if content[1:2] == b"\0" else "utf-16-be" if content[:1] == b"\0" else "utf-8"
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), unmarked)
    text = content.decode(encoding, errors="replace")
    # Joining files leaves a byte order mark at the start of a line.
    return re.sub(r"(?m)^\ufeff+", "", re.sub(r"\r\r?\n|\r", "\n", text)).rstrip("\0\x1a")


def _syntax_sentence(error: str, text: str) -> str:
    """The line may hold a secret, so nothing of it is shown but a key that we know."""
    place = re.search(r"at line (\d+)", error)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2])[:500]
    key = re.match(r"\s*(\w+)\s*=", line)
    hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
    hint = next(hints, "correct that line" if place else "close the last quotes or brackets")
    if error.startswith(("Cannot overwrite", "Cannot declare")):
        hint = "it is given twice in one table; remove one, or start each member with [[members]]"
    return f"{f'{key[1]}: ' if key and homes_of(key[1]) else ''}not valid TOML: {error}; {hint}"
