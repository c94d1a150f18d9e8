"""What goes to InfluxDB: each measurement, with its tags and fields."""

from typing import Any

from shm_agent.common.records import BY_URGENCY, Event
from shm_agent.common.status import Status
from shm_agent.publish.lines import line

_MEMBER_FIELDS = (
    *("damage", "remaining_life", "level", "verdict", "lower_bound", "indicative", "samples", "rejected"),
    *("max_range", "cumulative_inelastic", "peak_ductility", "residual_mm", "energy_kj"),
    *("events", "events_left", "years_left", "fracture_probability"),
    *("low_cycle_damage", "high_cycle_damage", "estimated", "event_residual_mm"),
)


def member_point(site: str, status: Status, time: float) -> str:
    fields: dict[str, Any] = {name: status.get(name) for name in _MEMBER_FIELDS}
    fields["urgency"] = len(BY_URGENCY) - 1 - BY_URGENCY.index(status["verdict"])
    fields["dropped"] = sum(status["dropped"].values())
    return line("shm_member", {"site": site, "member": status["id"]}, fields, time)


def brief_member_point(site: str, member: str, damage: float, samples: int | None, time: float) -> str:
    fields = {"damage": damage, "remaining_life": max(0.0, 1.0 - damage), "samples": samples}
    return line("shm_member", {"site": site, "member": member}, fields, time)


def left_point(site: str, member: str, time: float) -> str:
    """For a member that has left the config."""
    return line("shm_member", {"site": site, "member": member}, {"verdict": "left", "urgency": -1}, time)


def alert_point(alert: dict[str, Any]) -> str:
    # Points with equal tags and time overwrite each other, so all that tells two alerts apart is a tag.
    tags = {name: alert.get(name) for name in ("site", "member", "kind", "level", "fault", "verdict")}
    return line(
        "shm_alert", tags, {name: alert.get(name) for name in ("id", "message", "damage")}, alert["time"]
    )


def event_point(site: str, member: str, event: Event, damage: float, withdrawn: bool = False) -> str:
    """A point cannot be deleted, so that of an event which a recount has `withdrawn` is emptied."""
    fields: dict[str, Any] = {"event": event.number, "damage": damage, "verdict": event.verdict}
    fields |= {"damage_added": event.damage_added, "lower_bound": event.doubted}
    fields |= {"duration": event.end - event.start, "faults": ",".join(event.faults)}
    if withdrawn:
        fields |= {"damage_added": 0.0, "duration": 0.0, "lower_bound": False, "verdict": "withdrawn"}
    return line("shm_event", {"site": site, "member": member}, fields, event.start)


def agent_point(site: str, health: dict[str, Any], time: float) -> str:
    fields = {name: value for name, value in health.items() if name not in ("problems", "time")}
    return line("shm_agent", {"site": site}, fields | {"problems": "; ".join(health["problems"])}, time)
