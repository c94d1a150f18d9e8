"""The [influx] and [notify] sections of the config."""

from typing import Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from shm_agent.common.config import Bytes, ConfigPath, Seconds, Section
from shm_agent.common.errors import ConfigError
from shm_agent.store.outbox import DEFAULT_CAP


class InfluxSettings(Section):
    """Where points go. `url` never holds credentials, so it is safe to show."""

    url: str
    api: Literal["v1", "v2"] = "v2"
    database: str | None = None
    username: str | None = None
    password: SecretStr | None = None
    retention_policy: str | None = None
    org: str | None = None
    bucket: str | None = None
    token: SecretStr | None = None
    interval: Annotated[Seconds, Field(gt=0)] = 10.0
    ca_file: ConfigPath | None = None
    verify: bool = True
    timeout: Annotated[Seconds, Field(gt=0, le=3600)] = 10.0
    outbox_cap: Annotated[Bytes, Field(gt=0)] = DEFAULT_CAP

    @model_validator(mode="before")
    @classmethod
    def _read_url(cls, table: object) -> object:
        """Check the address here, where an error is printed without the value, and take its login out."""
        if not isinstance(table, dict):
            return table
        table = dict(table)
        if "api" not in table and table.get("database") and not table.get("bucket"):
            table["api"] = "v1"
        if not isinstance(url := table.get("url"), str):
            return table
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or "@" in parts.path or " " in parts.netloc.rpartition("@")[2]:
            raise ValueError('url is not an HTTP address; write it like "http://127.0.0.1:8086"')
        if parts.query or parts.fragment:
            raise ValueError('url has a "?" or "#"; end it before that, and give each setting its own key')
        for key, value in (("username", parts.username), ("password", parts.password)):
            if value and not table.get(key):
                table[key] = unquote(value)
        table["url"] = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        return table

    @field_validator("token", "password")
    @classmethod
    def _trim_line_end(cls, secret: SecretStr | None) -> SecretStr | None:
        # A secret that comes from a file usually ends in a newline.
        text = secret.get_secret_value().rstrip("\r\n") if secret else ""
        return SecretStr(text) if text else None

    @model_validator(mode="after")
    def _check_api(self) -> Self:
        if self.api == "v1":
            if not self.database:
                raise ValueError('api = "v1" needs a database; add database = "shm"')
            if self.password and not self.username:
                raise ValueError("password has no username; add username")
        elif missing := [key for key in ("org", "bucket") if not getattr(self, key)]:
            raise ValueError(
                f'api = "v2" needs {" and ".join(missing)}; add what is missing, '
                'or for InfluxDB 1.x write api = "v1" and database = "shm"'
            )
        token = self.token.get_secret_value() if self.token else ""
        if not (token.isascii() and token.isprintable()):
            raise ValueError("token has a line break or a character that is not ASCII; copy it again")
        return self

    def require_token(self) -> None:
        """Only what sends needs the secret, so that anyone may read the state."""
        if self.api == "v2" and not self.token:
            raise ConfigError('[influx] api = "v2" needs a token; add token, or set SHM_INFLUX__TOKEN')


class NotifySettings(Section):
    """Where alerts for people go, as Apprise URLs."""

    urls: tuple[SecretStr, ...] = ()
    summary_every: Annotated[Seconds, Field(gt=0)] | None = None
    """How often people hear how the site stands, so that silence means trouble."""

    @field_validator("urls", mode="before")
    @classmethod
    def _split_text(cls, urls: object) -> object:
        # A credential file or an environment variable gives one text, with a URL on each line.
        return [url.strip() for url in urls.splitlines() if url.strip()] if isinstance(urls, str) else urls
