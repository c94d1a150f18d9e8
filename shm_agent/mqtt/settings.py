"""The [mqtt] section of the config."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from shm_agent.common.config import ConfigPath, Seconds, Section

LARGEST_WINDOW = 15_000
"""Fewer messages than the agent keeps receipts for."""


class MqttSettings(Section):
    host: str = Field("127.0.0.1", min_length=1)
    port: int | None = Field(None, ge=1, le=65535)
    embedded: bool = False
    client_id: str | None = Field(None, min_length=1)
    protocol: Annotated[Literal["auto", "5", "3.1.1"], BeforeValidator(str)] = "auto"
    window: int | None = Field(None, ge=1, le=LARGEST_WINDOW)
    """How many unacknowledged messages the broker sends."""
    keepalive: Seconds = Field(30, ge=2, le=65535)
    session_expiry: Seconds = Field(90 * 86400, ge=1, le=2**32 - 1)
    isolate_topics: bool = False

    username: str | None = None
    password: SecretStr | None = None
    tls: bool | None = None
    ca_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    verify: bool = True

    @property
    def uses_tls(self) -> bool:
        return bool(self.ca_file or self.cert_file or self.port == 8883) if self.tls is None else self.tls

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.uses_tls else 1883)

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        if "/" in host or "@" in host or host.count(":") == 1 or host != host.strip():
            raise ValueError("must be a bare name or address; port, tls and username have their own keys")
        return host

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.password and not self.username:
            raise ValueError("password has no username; add username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file has no certificate; add cert_file")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("tls = false, but a certificate file is given; remove one or the other")
        if self.embedded and (self.uses_tls or self.username):
            raise ValueError("the embedded broker has no TLS or passwords; use Mosquitto for those")
        return self
