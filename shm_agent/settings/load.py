"""Reads the config from its file, then systemd's credentials, then the environment. The last one wins."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from shm_agent.common.errors import ConfigError
from shm_agent.settings.messages import explain
from shm_agent.settings.sections import Settings

Table = dict[str, Any]
MAX_BYTES = 4_000_000
CREDENTIALS = ("mqtt.password", "influx.password", "influx.token", "notify.urls")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SYNTAX_HINTS = (
    ("[“”„‘’]", "it has curly quotes; write straight ones"),
    ("[\u00a0\u200b\u202f\u3000]", "it has a no-break or invisible space; type it again"),
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a comma"),
    (r"=\s*[-+]?[\d.]+\s*[^\W\d]", 'put a number with its unit in quotes, as in "3800 mm"'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\"[^\"]*\\", "a backslash starts an escape; write / or use 'single quotes'"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotes"),
)


def load_settings(path: Path) -> Settings:
    table = _parse(path, _read(path))
    overrides = _merged(_credentials(), _environment())
    table = _with_defaults(path, _merged(table, overrides))
    try:
        return Settings.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise ConfigError(explain(error, path, table, overrides)) from None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(
            f"{path}: cannot be read ({error.strerror}); name the config with --config, "
            "or write one with `shm-agent init`"
        ) from None
    if len(content) > MAX_BYTES:
        raise ConfigError(
            f"{path}: is larger than {MAX_BYTES // 1_000_000} MB, so it is no config; check --config"
        )
    unmarked = "utf-16-le" if content[1:2] == b"\0" else "utf-16-be" if content[:1] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), unmarked)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(encoding, errors="replace")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\0\x1a")


def _parse(path: Path, text: str) -> Table:
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise ConfigError(f"{path}: is nested too deeply to be a config") from None
    except ValueError as error:
        # The line itself is never shown, since it may hold a secret.
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        key = re.match(r"\s*(\w+)\s*=", line)
        hint = next(
            (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line[:500])), "correct that line"
        )
        raise ConfigError(f"{path}: {f'{key[1]}: ' if key else ''}not valid TOML: {error}; {hint}") from None
    # A legacy code page does no harm in a comment. In a value, a guess could name another member or topic.
    if "\ufffd" in repr(table):
        number = next(
            (n for n, line in enumerate(text.split("\n"), 1) if "\ufffd" in line.partition("#")[0]), "?"
        )
        raise ConfigError(f"{path}: line {number} has a character that is not UTF-8; save the file as UTF-8")
    return table


def _credentials() -> Table:
    """Files named like `mqtt.password`, in the folder that systemd's LoadCredential fills."""
    found: Table = {}
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    for path in [Path(folder, name) for name in CREDENTIALS] if folder else ():
        try:
            secret = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except FileNotFoundError:
            continue
        except (OSError, UnicodeDecodeError):
            raise ConfigError(
                f"{path}: cannot be read as UTF-8 text; check the file and who may read it"
            ) from None
        if secret:
            section, key = path.name.split(".")
            found.setdefault(section, {})[key] = secret
    return found


def _environment() -> Table:
    if not any(name.upper().startswith("SHM_") and name != "SHM_CONFIG" for name in os.environ):
        return {}  # spares `status` the import
    from shm_agent.settings.environment import read_environment

    return read_environment()


def _merged(base: Table, over: Table) -> Table:
    tables = {key for key in over if isinstance(base.get(key), dict) and isinstance(over[key], dict)}
    return base | over | {key: base[key] | over[key] for key in tables}


def _with_defaults(path: Path, table: Table) -> Table:
    """Every member takes the keys of [defaults] that it does not set itself."""
    defaults, members = table.pop("defaults", {}), table.get("members", [])
    if not isinstance(defaults, dict):
        raise ConfigError(f"{path}: defaults must be a table; write [defaults]")
    if not isinstance(members, list) or not all(isinstance(member, dict) for member in members):
        raise ConfigError(
            f"{path}: each member needs a table of its own; write [[members]], with double brackets"
        )
    return table | {"members": [defaults | member for member in members]}
