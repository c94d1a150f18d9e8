"""The commented config that a new site starts from."""

from importlib.resources import files
from pathlib import Path

from shm_agent.common.errors import ConfigError


def write_template(path: Path) -> None:
    text = files("shm_agent.settings").joinpath("agent.toml").read_bytes()
    if path.is_dir():
        raise ConfigError(f"{path}: is a folder; name a file, such as {path / 'agent.toml'}")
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
