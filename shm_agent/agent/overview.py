"""The stored status of a site, read without disturbing the service and without loading numba."""

from typing import Any

from shm_agent.monitor.status import unheard_status
from shm_agent.settings import Settings
from shm_agent.store.store import Store


def overview(settings: Settings) -> dict[str, Any]:
    """The site, its `members` in the config's order, those that have `left` it, and the `agent`'s health."""
    stored, health = {}, None
    if store := Store.for_reading(settings.state_dir):
        with store, store.transaction():
            stored, health = store.statuses(), store.get("health")
    members = [stored.get(spec.id) or unheard_status(settings.build(spec), spec) for spec in settings.members]
    named = {spec.id for spec in settings.members}
    left = [status for name, status in stored.items() if name not in named]
    return {"site": settings.site, "members": members, "left": left, "agent": health}


def edited_members(settings: Settings) -> list[str]:
    """Those whose stored status was made with another config."""
    if not (store := Store.for_reading(settings.state_dir)):
        return []
    with store:
        used = store.get("configs") or {}
    return [spec.id for spec in settings.members if spec.id in used and used[spec.id] != spec.digest()]
