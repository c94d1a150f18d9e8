"""What goes to InfluxDB: each measurement, with its tags and fields."""

from typing import Any

from shm_agent.common.records import BY_URGENCY
from shm_agent.monitor.status import Status
from shm_agent.publish.lines import line

_MEMBER_FIELDS = (
    *("damage", "remaining_life", "level", "verdict", "lower_bound", "indicative", "samples", "rejected"),
    *("max_range", "cumulative_inelastic", "peak_ductility", "residual_mm", "energy_kj"),
    *("events", "events_left", "years_left", "fracture_probability"),
)
_EVENT_FIELDS = ("event", "damage", "damage_added", "verdict", "lower_bound")


def member_point(site: str, status: Status, time: float) -> str:
    fields = {name: status.get(name) for name in _MEMBER_FIELDS}
    fields["urgency"] = len(BY_URGENCY) - 1 - BY_URGENCY.index(status["verdict"])
    fields["dropped"] = sum(status["dropped"].values())
    return line("shm_member", {"site": site, "member": status["id"]}, fields, time)


def brief_member_point(site: str, member: str, damage: float, samples: int | None, time: float) -> str:
    fields = {"damage": damage, "remaining_life": max(0.0, 1.0 - damage), "samples": samples}
    return line("shm_member", {"site": site, "member": member}, fields, time)


def alert_points(alert: dict[str, Any]) -> list[str]:
    tags = {name: alert.get(name) for name in ("site", "member")}
    # Points with equal tags and time overwrite each other, so all that tells two alerts apart is a tag.
    alert_tags = tags | {name: alert.get(name) for name in ("kind", "level", "fault", "verdict")}
    points = [
        line(
            "shm_alert",
            alert_tags,
            {name: alert.get(name) for name in ("id", "message", "damage")},
            alert["time"],
        )
    ]
    if alert["kind"] == "event":
        fields = {name: alert[name] for name in _EVENT_FIELDS}
        fields |= {"duration": alert["end"] - alert["start"], "faults": ",".join(alert["faults"])}
        points.append(line("shm_event", tags, fields, alert["start"]))
    return points


def agent_point(site: str, health: dict[str, Any], time: float) -> str:
    fields = {name: value for name, value in health.items() if name not in ("problems", "time")}
    return line("shm_agent", {"site": site}, fields | {"problems": "; ".join(health["problems"])}, time)
