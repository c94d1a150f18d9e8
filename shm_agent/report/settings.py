"""The [web] section of the config. Without it, no page is served."""

from pydantic import Field

from shm_agent.common.config import Section


class WebSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(8080, ge=1, le=65535)
