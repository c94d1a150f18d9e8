"""Sparkplug B: births say what each alias means, and data messages then carry only what changed."""

import struct
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import msgspec

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.documents import check_name
from shm_agent.ingest.payloads.limits import MAX_NAME_LENGTH, MAX_RECORDS, MAX_VALUES, too_many
from shm_agent.ingest.payloads.message import DecodedMessage, FieldGroup
from shm_agent.ingest.payloads.quoting import quote
from shm_agent.ingest.payloads.sequence import Arrivals
from shm_agent.ingest.topic_settings import SPARKPLUG_PREFIX

MAX_BIRTHS = 1024
MAX_DECLARED_METRICS = 2 * MAX_RECORDS
REBIRTH_INTERVAL = 30.0

# Data types by their code in the specification.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_DOUBLE = 10
_BOOLEAN = 11
_ARRAY_LETTERS = dict(zip(range(22, 32), "bhiqBHIQfd", strict=True))
_NUMERIC = {*range(1, 11), *_ARRAY_LETTERS}
_NUMBERS = 256
_GOOD_QUALITY = range(192, 256)  # the specification has 192, with 0 for bad and 500 for stale
_SESSION_METRIC = "bdSeq"
_CONTROL_PREFIXES = ("Node Control/", "Device Control/", "Properties/")


class _Birth(msgspec.Struct, dict=True):
    """What a node or a device declared."""

    names: dict[str, str] = {}
    """By alias, as text, since not every store takes integer keys."""
    types: dict[str, int] = {}
    units: dict[str, str] = {}
    session: str | None = None

    @cached_property
    def readings(self) -> dict[str, int]:
        return {name: datatype for name, datatype in self.types.items() if _is_reading(name, datatype)}


class Sparkplug:
    """The births of the nodes and devices that members listen to."""

    def __init__(self) -> None:
        self.changed = False
        self._births: dict[str, _Birth] = {}  # by GROUP/NODE or GROUP/NODE/DEVICE
        self._unborn: dict[str, float] = {}  # nodes to ask for a rebirth, and when that was found
        self._asked: dict[str, float] = {}
        self.arrivals: dict[str, Arrivals] = {}  # by GROUP/NODE
        self.breaks: list[tuple[str, int | None]] = []
        """Nodes that have lost so many messages, and with None the nodes and devices that were away."""

    def decode(
        self, topic: str, payload: bytes, now: float, *, may_ask: bool, is_retained: bool
    ) -> DecodedMessage | None:
        """None for a message that carries no readings: a death, a command, a host's state."""
        levels = topic.split("/")
        kind = levels[2] if len(levels) in (4, 5) else ""
        if kind not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH"):
            return None
        owner = owner_of(topic)
        node = "/".join(owner.split("/")[:2])
        old = self._births.get(node)
        if kind == "DDEATH" or kind.endswith(
            "BIRTH"
        ):  # first, since even an unreadable one voids the aliases
            self._forget(owner)

        from shm_agent.ingest.payloads.sparkplug_schema import parse_payload

        parsed = parse_payload(payload)
        if len(parsed.metrics) > MAX_RECORDS:
            raise too_many(MAX_RECORDS, "metrics")
        if kind == "NDEATH":
            self._note_death(node, _session(parsed))
            return None
        is_new = is_retained or self._count(node, parsed, payload, is_first=kind == "NBIRTH")
        is_new_session = kind == "NBIRTH" and (not old or not old.session or old.session != _session(parsed))
        if is_new and not is_retained and (is_new_session or kind == "DDEATH"):
            self.breaks.append((owner, None))
        if kind == "DDEATH":
            return None
        if kind.endswith("BIRTH"):
            self._note_birth(owner, parsed)
        message = self._read(owner, parsed)
        message.is_repeat = not is_new
        if message.fault and may_ask and message.fault.startswith("no birth"):
            self._ask(node, now)
        return message

    def _count(self, node: str, parsed: Any, payload: bytes, *, is_first: bool) -> bool:
        """Follows a node's `seq`, which begins again with its birth. False for a repeat."""
        if node not in self.arrivals and len(self.arrivals) >= MAX_BIRTHS:
            del self.arrivals[next(iter(self.arrivals))]
        arrivals = self.arrivals.setdefault(node, Arrivals(_NUMBERS))
        # Some encoders leave out a field that is 0.
        if not (parsed.HasField("seq") or is_first or arrivals.newest == _NUMBERS - 1):
            return True
        missed = arrivals.take(parsed.seq % _NUMBERS, payload)
        if is_first and (missed is not None or not parsed.timestamp):
            self.arrivals[node] = Arrivals(_NUMBERS)
            missed = self.arrivals[node].take(parsed.seq % _NUMBERS, payload)
        if missed:
            self.breaks.append((node, missed))
        return missed is not None

    def _forget(self, owner: str) -> None:
        """Drops a device's birth, or a node's together with those of its devices."""
        for name in [name for name in self._births if name == owner or name.startswith(f"{owner}/")]:
            del self._births[name]
            self.changed = True

    def _note_death(self, node: str, session: str | None) -> None:
        # The broker may publish the will of an old connection after the next birth.
        birth = self._births.get(node)
        if birth is None or None in (session, birth.session) or session == birth.session:
            self._forget(node)

    def _note_birth(self, owner: str, parsed: Any) -> None:
        birth = _Birth(session=_session(parsed))
        for metric in parsed.metrics:
            name = _name(metric)
            if metric.HasField("alias"):
                # An alias that stands for two metrics stands for neither.
                is_clash = birth.names.get(str(metric.alias), name) != name
                birth.names[str(metric.alias)] = "" if is_clash else name
            birth.types[name] = metric.datatype
            if unit := _unit(metric):
                birth.units[name] = unit
        self._births[owner] = birth
        self.changed = True
        while (
            len(self._births) > MAX_BIRTHS
            or sum(len(each.types) + len(each.names) for each in self._births.values()) > MAX_DECLARED_METRICS
        ):
            del self._births[next(iter(self._births))]

    def _read(self, owner: str, parsed: Any) -> DecodedMessage:
        birth = self._births.get(owner)
        message = DecodedMessage("sparkplug", [], sparse=True, time_unit="ms")
        message.declared = birth.readings if birth else None
        known = birth or _Birth()
        count = 0
        for metric in parsed.metrics:
            name = _name(metric) or (known.names.get(str(metric.alias)) if metric.HasField("alias") else None)
            datatype = metric.datatype or known.types.get(name or "", 0)
            # Without its type, an integer's sign is unknown.
            if not name or (not datatype and (metric.HasField("int_value") or metric.HasField("long_value"))):
                what = f"the type of metric {quote(name)}" if name else f"alias {metric.alias}"
                message.fault = (
                    f"no birth of {quote(owner)} that we have seen declares {what}; "
                    "restart the node, or set sparkplug_rebirth = true to have it asked for one"
                )
                continue
            if not _is_reading(name, datatype or _DOUBLE):
                continue
            if metric.is_historical and not metric.timestamp:
                message.fault = f"a historical value of {quote(name)} has no time of its own; send one"
                continue
            value = _value(metric, name, datatype)
            if _is_bad(metric):
                value = [None] * len(value) if isinstance(value, list) else None
            if (count := count + (len(value) if isinstance(value, list) else 1)) > MAX_VALUES:
                raise too_many(MAX_VALUES, "values")
            unit = _unit(metric) or known.units.get(name)
            stamp = metric.timestamp or parsed.timestamp or None
            message.records.append(FieldGroup({name: value}, stamp, units={name: unit} if unit else {}))
        return message

    def _ask(self, node: str, now: float) -> None:
        self._asked = {name: at for name, at in self._asked.items() if abs(now - at) < REBIRTH_INTERVAL}
        if node not in self._asked and max(len(self._asked), len(self._unborn)) < MAX_BIRTHS:
            self._asked[node] = self._unborn[node] = now

    def rebirth_requests(self) -> list[tuple[str, bytes]]:
        if not self._unborn:
            return []
        from shm_agent.ingest.payloads.sparkplug_schema import Payload

        requests = []
        for name, now in self._unborn.items():
            group, node = name.split("/")
            stamp = max(int(now * 1000), 0)
            command = Payload(timestamp=stamp)
            command.metrics.add(
                name=b"Node Control/Rebirth", timestamp=stamp, datatype=_BOOLEAN, boolean_value=True
            )
            requests.append((f"{SPARKPLUG_PREFIX}{group}/NCMD/{node}", command.SerializeToString()))
        self._unborn.clear()
        return requests

    def state(self) -> Any:
        self.changed = False
        return msgspec.to_builtins(self._births)

    def restore(self, state: Mapping[str, Any]) -> None:
        self._births = msgspec.convert(state, dict[str, _Birth])


def owner_of(topic: str) -> str:
    """GROUP/NODE or GROUP/NODE/DEVICE."""
    levels = topic.split("/")
    return "/".join([*levels[1:2], *levels[3:]])


def data_topic(topic: str) -> str:
    """A birth's topic as that of the data which follows it."""
    levels = topic.split("/")
    return "/".join([*levels[:2], *(kind.replace("BIRTH", "DATA") for kind in levels[2:3]), *levels[3:]])


def _is_reading(name: str, datatype: int) -> bool:
    return datatype in _NUMERIC and name != _SESSION_METRIC and not name.startswith(_CONTROL_PREFIXES)


def _name(metric: Any) -> str:
    return check_name(metric.name.decode(errors="replace"))


def _session(parsed: Any) -> str | None:
    for metric in parsed.metrics:
        if metric.name == _SESSION_METRIC.encode():
            return str(metric.long_value or metric.int_value)
    return None


def _property(metric: Any, key: bytes) -> Any:
    if metric.HasField("properties"):
        for name, value in zip(metric.properties.keys, metric.properties.values, strict=False):
            if name.lower() == key:
                return value
    return None


def _unit(metric: Any) -> str | None:
    unit = _property(metric, b"engunit")
    return None if unit is None else str(unit.string_value[:MAX_NAME_LENGTH].decode(errors="replace"))


def _is_bad(metric: Any) -> bool:
    if (quality := _property(metric, b"quality")) is None:
        return False
    if quality.HasField("int_value") or quality.HasField("long_value"):
        return (quality.int_value or quality.long_value) not in _GOOD_QUALITY
    return not quality.string_value.lower().startswith((b"good", b"192")) and bool(quality.string_value)


def _value(metric: Any, name: str, datatype: int) -> object:
    if metric.is_null:
        return None
    if letter := _ARRAY_LETTERS.get(datatype):
        count, rest = divmod(len(metric.bytes_value), struct.calcsize(f"<{letter}"))
        if rest or count > MAX_VALUES:
            problem = "is cut short" if rest else f"has more than {MAX_VALUES:,} values"
            raise PayloadError(f"the array of metric {quote(name)} {problem}")
        return list(struct.unpack(f"<{count}{letter}", metric.bytes_value))
    for holder in ("double_value", "float_value", "int_value", "long_value"):
        if metric.HasField(holder):
            value = getattr(metric, holder)
            if isinstance(value, int) and (bits := _SIGNED_BITS.get(datatype)):
                # Two's complement. Senders differ on whether they extend the sign to 32 bits.
                half = 1 << (bits - 1)
                return (value + half) % (2 * half) - half
            return value
    if metric.HasField("boolean_value"):
        return metric.boolean_value
    return metric.string_value.decode(errors="replace") or None
