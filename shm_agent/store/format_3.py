"""From format 2 to format 3. It knows both as plain values, and must never follow later changes to the code.

Format 2 stored doubts, and patched them as people spoke. Format 3 stores what people said, and derives the
doubts. So what was said becomes statements here, and the doubts are left for agent/inheritance.py.
"""

import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from shm_agent.store import database
from shm_agent.store.database import pack, unpack
from shm_agent.store.schema import ADDED_IN_FORMAT_3

Plain: TypeAlias = dict[str, Any]

_NEVER, _ALWAYS = -1e300, 1e300
_MISSING_DATA = {"gap", "silent", "unfinished", "unrecorded"}


def convert(connection: sqlite3.Connection, path: Path) -> None:
    run = connection.execute
    for statement in filter(str.strip, ADDED_IN_FORMAT_3.split(";")):
        run(statement)
    site: Plain = next((unpack(blob) for (blob,) in run("SELECT value FROM meta WHERE key = 'site'")), {})
    members = {
        name: (unpack(state), unpack(status))
        for name, state, status in run("SELECT id, state, status FROM members")
    }
    _add_to_statuses(connection)
    shakings = _shakings(connection, site)
    said = _audit(connection)
    said += [
        {"action": "earthquake", "at": s["start"], "spans": [(s["start"], s["end"])]}
        for s in shakings
        if s.get("declared")
    ]
    if calm := site.get("blindness", {}).get("calm"):
        said.append({"action": "calm", "at": calm[0][0], "spans": calm})
    postings, inheritance = {}, {}
    for name in members:
        try:
            member = _Member(connection, name, members, site)
            said += member.statements()
            postings[name], inheritance[name] = member.posting(), member.inheritance()
            member.convert()
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise database.damaged_member(path, name, error) from error
    rows = [(number, pack(each | {"number": number})) for number, each in enumerate(said, 1)]
    connection.executemany("INSERT INTO statements VALUES (?, ?)", rows)
    pairs = [(name, *partner) for name, partner in (site.get("site", {}).get("partners") or {}).items()]
    clock = site.get("clock", {}) | {"applied": _offsets(site, shakings)}
    walk = {"numbered": site.get("shakings", {}).get("numbered", 0), "since": _NEVER, "adopting": True}
    meta = {"config_history": {"members": postings, "pairs": pairs}, "inheritance": inheritance}
    for key, value in (meta | {"site": {"clock": clock, "shakings": walk}}).items():
        run("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, pack(value)))


def _audit(connection: sqlite3.Connection) -> list[Plain]:
    """Each entry gets a number. Its effect is in the state, so its statement has none."""
    rows = connection.execute("SELECT rowid, record FROM audit ORDER BY rowid").fetchall()
    for number, (rowid, text) in enumerate(rows, 1):
        entry = msgspec.json.encode(msgspec.json.decode(text) | {"number": number}).decode()
        connection.execute("UPDATE audit SET record = ? WHERE rowid = ?", (entry, rowid))
    return [{"action": "earlier"} for _ in rows]


def _add_to_statuses(connection: sqlite3.Connection) -> None:
    """A stored status was judged by its whole residual deformation, and by no least life."""
    for table in ("members", "archive"):
        for rowid, blob in connection.execute(f"SELECT rowid, status FROM {table}").fetchall():
            status = unpack(blob)
            status |= {"damage_with_tone": None, "event_residual_mm": status["residual_mm"]}
            status["limits"]["min_years_left"] = 0.0
            connection.execute(f"UPDATE {table} SET status = ? WHERE rowid = ?", (pack(status), rowid))


def _shakings(connection: sqlite3.Connection, site: Plain) -> list[Plain]:
    """Those that were open join the others in the table."""
    for each in site.get("shakings", {}).get("open", ()):
        row = each["number"], each["start"], each["end"], pack(each)
        connection.execute("INSERT OR REPLACE INTO record VALUES ('', 'shakings', ?, ?, ?, ?)", row)
    rows = connection.execute(
        "SELECT body FROM record WHERE member = '' AND kind = 'shakings' ORDER BY start"
    )
    return [unpack(body) for (body,) in rows]


def _offsets(site: Plain, shakings: list[Plain]) -> dict[str, list[tuple[float, float]]]:
    """Each shaking has kept the offsets that it was reviewed with."""
    applied = {}
    for name in site.get("clock", {}).get("known", {}):
        past = [(_NEVER, 0.0)]
        for each in shakings:
            if (offset := each.get("offsets", {}).get(name, 0.0)) != past[-1][1]:
                past.append((each["start"] - 5, offset))
        applied[name] = past
    return applied


class _Member:
    def __init__(self, connection: sqlite3.Connection, name: str, members: Plain, site: Plain) -> None:
        self._run, self._name, self._members, self._site = connection.execute, name, members, site
        self._state, self._status = members[name]
        self._found, self._basis = self._state["findings"], self._state["counter"]["count"]["tally"]["basis"]
        self._sensor = self._basis.get("source") or name
        self._record = members[self._sensor][0]["sensor"]["record"]
        self._installation = self._state["monitor"]["installation"]
        self._floor = _NEVER if (base := self._state["history"].get("base")) is None else base
        known = site.get("clock", {}).get("known", {}).get(self._sensor, 0.0)
        self._offset = known if abs(known) >= 2 else 0.0

    def posting(self) -> Plain:
        motion = self._state["counter"]["motion"]
        joined = self._found.get("since", _NEVER)
        if self._installation > 1 and joined == _NEVER:
            joined = motion.get("first_time", 0.0) if motion.get("started") else self._floor
        return {"config": self._config(), "joined": joined, "inherited": True}

    def statements(self) -> Iterator[Plain]:
        name, found, since = self._name, self._found, self._found.get("since", _NEVER)
        if (time := self._replaced_at(name)) > _NEVER:
            at = max(time, since) - self._offset
            yield {
                "action": "replace",
                "member": name,
                "at": at,
                "offset": time - at,
                "former_config": self._config(),
            }
        if self._sensor == name:
            for each in self._record.get("strikes", ()):
                who = {"member": name, "by": each["by"], "note": each["note"]}
                yield {"action": "strike", "at": each["start"], "spans": [(each["start"], each["end"])]} | who
        readers = [
            other for other, (state, _) in self._members.items() if other != name and _source(state) == name
        ]
        for each in found.get("assumed", ()):
            at = max(each["time"], since, self._replaced_at(name)) - self._offset
            yield {"action": "inspect", "member": name, "at": at, "except_for": readers} | self._assumed(each)
        newest = max(self._record.get("end", _NEVER), since, 0.0) - self._offset
        fixed = [
            self._finding(e, "passed") | {"added": e["added"]}
            for e in self._entries()
            if e.get("added") and e["end"] <= self._floor
        ]
        if added := found.get("folded_added"):
            fixed.append(
                {"rule": "earlier", "outcome": "passed", "start": newest, "end": newest, "added": added}
            )
        if found.get("restored"):
            fixed.append(
                {
                    "rule": "restore",
                    "outcome": "untested",
                    "start": newest,
                    "end": newest,
                    "fault": "restored",
                }
            )
        if fixed:
            yield {"action": "earlier", "member": name, "fixed": fixed}

    def inheritance(self) -> Plain:
        found, offset = self._found, self._offset
        vouched = found.get("vouched", _NEVER) - offset
        since = max(vouched, found.get("since", _NEVER) - offset)
        blind = self._site.get("blindness", {}).get("blind", ())
        return {
            "doubts": [
                self._finding(e, "failed") | {"fault": kind} for e in self._entries() for kind in e["faults"]
            ],
            "blind": [(max(each["start"], since), each["end"]) for each in blind if each["end"] > since],
            "settled": [(start - offset, end - offset) for start, end in found.get("settled", ())],
            "inspected_until": vouched,
            "inspected_shakings": found.get("vouched_shakings"),
        }

    def convert(self) -> None:
        """The record is counted again, since an event now goes on across a short outage."""
        name, state = self._name, self._state
        query = "SELECT rowid, body FROM record WHERE member = ? AND kind = 'checkpoints'"
        for rowid, body in self._run(query, (name,)).fetchall():
            checkpoint = unpack(body)
            checkpoint["packed"] = msgspec.msgpack.encode(
                self._counter(msgspec.msgpack.decode(checkpoint["packed"]))
            )
            self._run("UPDATE record SET body = ? WHERE rowid = ?", (pack(checkpoint), rowid))
        stale = {"start": _NEVER, "end": _ALWAYS, "moved": False}
        new = state | {
            "counter": self._counter(state["counter"]),
            "history": state["history"] | {"stale": stale},
        }
        self._run(
            "UPDATE members SET state = ? WHERE id = ?",
            (pack({k: v for k, v in new.items() if k != "findings"}), name),
        )

    def _config(self) -> Plain:
        sensor = self._members[self._sensor][0]["counter"]["count"]["tally"]["basis"]
        share = self._basis["metres_per_reading"] / sensor["metres_per_reading"]
        config: Plain = self._basis | {"kind": self._status["kind"], "share": share}
        return config

    def _replaced_at(self, name: str) -> float:
        """On the sensor's clock. Format 1 did not keep it."""
        begins: float = self._members[name][0]["counter"]["sifter"].get("begins", _NEVER)
        return begins

    def _entries(self) -> list[Plain]:
        return list(self._found.get("entries", ()))

    def _finding(self, entry: Plain, outcome: str) -> Plain:
        start, end = entry["start"] - self._offset, entry["end"] - self._offset
        return {"rule": "earlier", "outcome": outcome, "start": start, "end": end}

    def _assumed(self, assumed: Plain) -> Plain:
        """A card can take its place only if it stood for missing samples that are not sealed."""
        fields = {"assumed_damage": assumed["damage"]}
        query = "SELECT record FROM events WHERE member = ? AND number = ?"
        for (text,) in self._run(query, (self._name, assumed.get("event"))).fetchall():
            event = msgspec.json.decode(text)
            start, end = event["start"] - self._offset, event["end"] - self._offset
            fields["spans"] = [(start, end)]
            if event["start"] > self._floor and event["faults"] and set(event["faults"]) <= _MISSING_DATA:
                fields["answers"] = [
                    {"start": start, "end": end, "fault": "gap", "earthquake": not event["routine"]}
                ]
        return fields

    def _counter(self, old: Plain) -> Plain:
        """Marks were counted by their place in a list, and are now known by their time."""
        sifter, motion, own = old["sifter"], old["motion"], {"installation": self._installation}
        times, passed = [mark["time"] for mark in self._record.get("marks", ())], sifter.get("marks", 0)
        marked = times[passed - 1] if passed else _NEVER
        if times[passed : passed + 1] == [marked]:
            marked -= 1e-6
        partners = self._replaced_at(self._sensor)
        marked = max(
            marked, self._replaced_at(self._name), partners if partners < sifter["position"] else _NEVER
        )
        events = old["events"] | own
        if motion.get("started"):
            events["seen"] = motion.get("first_time", 0.0), motion.get("time", 0.0)
        if events.get("current"):
            events["current"] = events["current"] | own
        faults = old["faults"] | {"recent": [fault | own for fault in old["faults"]["recent"]]}
        return old | {"sifter": sifter | {"marked": marked}, "events": events, "faults": faults}


def _source(state: Plain) -> str:
    source: str = state["counter"]["count"]["tally"]["basis"].get("source", "")
    return source
