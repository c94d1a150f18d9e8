"""Reads the config from its file, then systemd's credentials, then the environment. The last one wins."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from shm_agent.common.errors import ConfigError
from shm_agent.settings.keys import Location, slips
from shm_agent.settings.messages import ScheduleRow, Sources, Table, explain, printable
from shm_agent.settings.sections import Settings
from shm_agent.settings.text import read_tables

CREDENTIALS = ("mqtt.password", "influx.password", "influx.token", "notify.urls")
_Override = tuple[Location, Any, str]


def load_settings(path: Path) -> Settings:
    table = read_tables(path)
    origins = _override(table, [*_credentials(), *_environment()])
    rows = _add_schedule(path, table)
    whole = _with_defaults(path, table)
    mistakes = list(slips(whole))
    try:
        settings = Settings.model_validate(whole, context={"folder": path.absolute().parent})
    except ValidationError as error:
        mistakes += error.errors()
    except RuntimeError:  # a path in an unknown home folder, which `slips` has found
        if not mistakes:
            raise
    if mistakes:
        raise ConfigError(explain(mistakes, Sources(path, table, origins, rows)))
    return settings


def _credentials() -> Iterator[_Override]:
    """Files named like `mqtt.password`, in the folder that systemd's LoadCredential fills."""
    if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
        return
    for path in (Path(folder, name) for name in CREDENTIALS):
        try:
            secret = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except FileNotFoundError:
            continue
        except (OSError, UnicodeDecodeError):
            raise ConfigError(
                f"{path}: cannot be read as UTF-8 text; check the file and who may read it"
            ) from None
        if secret:
            yield tuple(path.name.split(".")), secret, f"the credential {path.name}"


def _environment() -> Iterable[_Override]:
    if not any(name.upper().startswith("SHM_") and name != "SHM_CONFIG" for name in os.environ):
        return ()  # spares `status` the import
    from shm_agent.settings.environment import read_environment

    return read_environment()


def _override(table: Table, overrides: list[_Override]) -> dict[Location, str]:
    """Changes the table, and returns where each new value came from."""
    # A secret that is set for a whole machine does not ask for an InfluxDB.
    secrets = {("influx", "token"), ("influx", "password")}
    if "influx" not in table and {at for at, _, _ in overrides if at[0] == "influx"} <= secrets:
        overrides = [override for override in overrides if override[0] not in secrets]
    origins = {}
    for location, value, origin in overrides:
        holder = table.setdefault(str(location[0]), {}) if len(location) > 1 else table
        if isinstance(holder, dict):
            holder[str(location[-1])], origins[location] = value, origin
    return origins


def _add_schedule(path: Path, table: Table) -> dict[int, ScheduleRow]:
    """Appends the schedule's members to the table's, and returns where each stands."""
    name, sheet, members = table.get("schedule"), table.get("schedule_sheet"), table.get("members", [])
    if not isinstance(name, str) or not isinstance(members, list) or any(slips({"schedule": name})):
        return {}
    if "://" in name or "\n" in name:  # not shown, since it may hold a secret
        raise ConfigError(f'{path}: schedule must name a file on this machine, such as "braces.csv"')
    from shm_agent.settings.schedule import read_schedule

    listed = read_schedule(path.parent / Path(name).expanduser(), None if sheet is None else str(sheet))
    ids = [member.get("id") for member in members if isinstance(member, dict)]
    for member, row in listed:
        if "id" in member and member["id"] in ids:
            raise ConfigError(
                printable(
                    f'{row.path}: row {row.number}: {path} has a member "{member["id"]}" too; remove one'
                )
            )
    table["members"] = [*members, *(member for member, _ in listed)]
    return {index: row for index, (_, row) in enumerate(listed, len(members))}


def _with_defaults(path: Path, table: Table) -> Table:
    """Every member takes the keys of [defaults] that it does not set itself."""
    defaults, members = table.setdefault("defaults", {}), table.get("members", [])
    if not isinstance(defaults, dict):
        raise ConfigError(f"{path}: defaults must be one table; write [defaults]")
    if not isinstance(members, list) or not all(isinstance(member, dict) for member in members):
        raise ConfigError(
            f"{path}: each member needs a table of its own; write [[members]], with double brackets"
        )
    rest = {key: value for key, value in table.items() if key != "defaults"}
    return rest | {"members": [defaults | member for member in members]}
