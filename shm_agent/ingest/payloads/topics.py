"""MQTT topic filters (MQTT 5, section 4.7), and those that a Sparkplug data topic implies."""

from collections.abc import Iterable
from itertools import zip_longest

from shm_agent.ingest.topic_settings import SPARKPLUG_PREFIX


def matches(topic_filter: str, topic: str) -> bool:
    if "+" not in topic_filter and "#" not in topic_filter:
        return topic_filter == topic
    return _union(topic_filter, topic) == topic_filter


def _stem(topic_filter: str) -> str:
    """What every topic that a filter matches begins with."""
    return topic_filter.partition("+")[0].partition("#")[0].removesuffix("/")


def _union(first: str, second: str) -> str | None:
    """The narrowest filter that covers both, or None if no topic matches both."""
    if (
        "$" in (first[:1], second[:1]) and first[:1] != second[:1]
    ):  # a leading wildcard skips $SYS and the like
        return None
    first_levels, second_levels = first.split("/"), second.split("/")
    levels: list[str] = []
    for one, other in zip_longest(first_levels, second_levels):
        if "#" in (one, other):
            return "/".join([*levels, "#"])
        if one is None or other is None or (one != other and "+" not in (one, other)):
            return None
        levels.append(one if one == other else "+")
    return "/".join(levels)


def without_overlap(filters: Iterable[str]) -> list[str]:
    """Filters that cover the given ones and share no topic.

    A broker may send a message once for each subscription that matches it, and samples that carry no time
    would then count twice.
    """
    distinct = list(dict.fromkeys(filters))
    kept = {name: name for name in distinct if "+" not in name and "#" not in name}  # with their stems
    for merged in [name for name in distinct if "+" in name or "#" in name]:
        while True:
            stem = _stem(merged)
            near = [name for name, other in kept.items() if other.startswith(stem) or stem.startswith(other)]
            if not (overlaps := [name for name in near if _union(merged, name)]):
                break
            for name in overlaps:
                del kept[name]
                merged = _union(merged, name) or merged
        kept[merged] = stem
    return list(kept)


def sample_filters(topic: str) -> list[str]:
    """Where a member's samples come: on its topic, and for Sparkplug in the matching births too."""
    return _with_kinds(topic, ("DATA", "BIRTH")) or [topic]


def lifecycle_filters(topic: str, *, whole_node: bool) -> list[str]:
    """The further Sparkplug messages that make or void a topic's aliases, or that share its `seq`."""
    deaths = _with_kinds(topic, ("DEATH",))
    if not deaths:
        return []
    _, group, _, node, *_ = topic.split("/")
    owners = {f"N{kind}": node for kind in ("BIRTH", "DEATH", "DATA")[: 2 + whole_node]}
    if whole_node:
        owners |= {f"D{kind}": node if node == "#" else f"{node}/+" for kind in ("BIRTH", "DEATH", "DATA")}
    return [*deaths, *(f"{SPARKPLUG_PREFIX}{group}/{kind}/{owner}" for kind, owner in owners.items())]


def _with_kinds(topic: str, kinds: tuple[str, ...]) -> list[str]:
    levels = topic.split("/")
    if not topic.startswith(SPARKPLUG_PREFIX) or len(levels) < 4:
        return []
    if levels[2] != "+":
        owners = levels[2][0]
    elif levels[-1] == "#":
        owners = "ND"
    else:
        owners = "N" if len(levels) == 4 else "D"
    return ["/".join([*levels[:2], owner + kind, *levels[3:]]) for owner in owners for kind in kinds]
