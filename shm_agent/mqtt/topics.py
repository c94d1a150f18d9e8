"""The topics that the agent publishes to."""


def presence(site: str) -> str:
    return f"shm/{site}/agent"


def status(site: str, member: str) -> str:
    return f"shm/{site}/{member}/status"


def alert(site: str, member: str | None = None) -> str:
    """A member's alerts, or those of the whole site."""
    return f"shm/{site}/alert" if member is None else f"shm/{site}/{member}/alert"
