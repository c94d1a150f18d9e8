"""From format 1 to format 2. It knows both as plain values, and must never follow later changes to the code.

Format 1 kept no record, so its history is sealed: its counter becomes the checkpoint for recounts,
and the samples that it remembered become landmarks by which a repeat is still known.
"""

import sqlite3
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np

from shm_agent.store import database
from shm_agent.store.database import pack, unpack
from shm_agent.store.schema import ADDED_IN_FORMAT_2

Plain: TypeAlias = dict[str, Any]

_NEVER = -1e300
_BLINDING = {"clipping", "gap", "stuck", "late", "clock", "silent"}
_NEW_IN_A_STATUS: Plain = {
    **dict.fromkeys(("storey", "line", "partner", "clock_offset", "high_cycle_damage", "partner_estimate")),
    **{
        "has_sensor": True,
        "governs": "low-cycle",
        "estimated": False,
        "remedies": [],
        "set_aside": 0,
        "struck": [],
    },
}


def convert(connection: sqlite3.Connection, path: Path) -> None:
    run = connection.execute
    for statement in filter(str.strip, ADDED_IN_FORMAT_2.split(";")):
        run(statement)
    for member, number, text in run("SELECT member, number, record FROM events").fetchall():
        event = _event(msgspec.json.decode(text))
        row = msgspec.json.encode(event).decode(), event["start"], event["end"], member, number
        run("UPDATE events SET record = ?, start = ?, end = ? WHERE member = ? AND number = ?", row)
    for table in ("members", "archive"):
        for rowid, blob in run(f"SELECT rowid, status FROM {table}").fetchall():
            status = unpack(blob)
            status = _NEW_IN_A_STATUS | {"low_cycle_damage": status["damage"]} | status
            run(f"UPDATE {table} SET status = ? WHERE rowid = ?", (pack(status), rowid))
    members = run("SELECT id, state, bins FROM members LEFT JOIN histograms ON member = id").fetchall()
    for member, blob, bins in members:
        try:
            state, rows = _member(unpack(blob), unpack(bins))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise database.damaged_member(path, member, error) from error
        run("UPDATE members SET state = ? WHERE id = ?", (pack(state), member))
        connection.executemany(
            "INSERT INTO record VALUES (?, ?, ?, ?, ?, ?)", [(member, *row) for row in rows]
        )
    for (blob,) in run("SELECT value FROM meta WHERE key = 'site'").fetchall():
        run("UPDATE meta SET value = ? WHERE key = 'site'", (pack(_site(unpack(blob))),))


def _event(event: Plain) -> Plain:
    return event | {"doubted": bool(event["faults"]) and not event["settled"]}


def _site(old: Plain) -> Plain:
    # Nothing is known of how much the sealed members moved, so no gap in these is waived.
    shakings = [
        shaking | {"matters": True, "declared": shaking["over"], "told": -1 if shaking["summaries"] else None}
        for shaking in old["recent"]
    ]
    return {"shakings": {"numbered": old["numbered"], "open": shakings}}


def _member(old: Plain, histogram: bytes) -> tuple[Plain, list[tuple[Any, ...]]]:
    """Its saved state, and its rows in the record."""
    monitor, clock, faults = old["monitor"], old["timeline"]["clock"], old["faults"]
    end = _NEVER if clock["time"] is None else clock["time"]
    counter, source = _counter(old, end), [*monitor["units"], 0.0, True, None, False]
    eras = _eras(clock)
    rows = [
        (
            "samples",
            number,
            times[0],
            times[-1],
            pack(
                [
                    times.tobytes(),
                    values.tobytes(),
                    None,
                    source,
                    len(times),
                    "landmarks",
                    0,
                    False,
                    False,
                    number,
                ]
            ),
        )
        for number, (times, values) in enumerate(_landmarks(old["timeline"], eras), 1)
    ]
    record = {"numbered": len(rows), "end": end, "sealed": end, "time_base": monitor["time_base"]}
    timeline = {"eras": eras, "ties": clock["stamps_repeat"]} | {
        key: clock[key] for key in ("spacing", "arrival", "repeats")
    }
    if held := clock["suspects"]:
        times, values, *force = held["columns"]
        packed = [
            times,
            values,
            force[0] if force else None,
            source,
            len(times) // 8,
            "whole",
            0,
            False,
            False,
            0,
        ]
        timeline["held"] = {
            "packed": packed,
            "since": held["since"],
            "messages": held["messages"],
            "repeats": not held["new"],
        }
    history: Plain = {"numbered": old["events"]["numbered"]}
    if end > _NEVER:
        count = counter["count"] | {"miner": counter["count"]["miner"] | {"histogram": histogram}}
        packed_counter = msgspec.msgpack.encode(counter | {"count": count})
        rows.append(
            (
                "checkpoints",
                1,
                end,
                end,
                pack({"number": 1, "start": end, "end": end, "packed": packed_counter}),
            )
        )
        history |= {"checkpoints": 1, "base": end}
    current = old["events"]["current"]
    state = {
        "monitor": {
            "installation": monitor["installation"],
            "drawn": (current["number"], end) if current else (0, _NEVER),
        },
        "history": history,
        "counter": counter,
        "findings": _findings(old),
        "announced": old["announced"] | {"episodes": faults["episodes"]},
        "sensor": {"channel": monitor, "record": record, "timeline": timeline},
    }
    return state, rows


def _counter(old: Plain, end: float) -> Plain:
    monitor, events, faults, tally = old["monitor"], old["events"], old["faults"], old["count"]["tally"]
    counted = {key: events[key] for key in ("count", "worst_damage", "worst_range")}
    counted["in_events"] = [events["total_damage"]] * 2
    if current := events["current"]:
        before = current["damage_before"] - tally["assumed"]
        counted["current"] = _event(current) | {
            "damage_before": before,
            "zero": (tally["origin"] or 0.0) - tally["bias"],
        }
        # The high-cycle sum before it is not known, so its damage is that of the curve.
        counted["before"] = [before - tally["prior"], 1e300]
    blind = [(end - faults["longest_blind"], end)] if faults["longest_blind"] else []
    return {
        "sifter": {
            "position": end,
            "timed": monitor["timed"],
            "paused_at": end if monitor["paused"] else None,
        },
        "events": counted,
        "faults": {key: faults[key] for key in ("recent", "counts", "dropped")} | {"blind": blind},
        **{key: old[key] for key in ("screen", "motion", "count", "force")},
    }


def _findings(old: Plain) -> Plain:
    events, motion, assumed = old["events"], old["motion"], old["count"]["tally"]["assumed"]

    def entry(event: Plain, cause: str) -> Plain:
        kept = {key: event[key] for key in ("start", "end", "faults", "recorded")}
        return kept | {"cause": cause, "event": event["number"], "event_damage": event["damage_added"]}

    entries: list[Plain] = []
    if older := events["older_doubts"]:
        entries.append(entry(older, "earlier") | {"event": None})
    entries += [entry(event, "missed") for event in events["doubts"]]
    if (current := events["current"]) and current["faults"]:
        entries.append(entry(current, "shaking") | {"shaking": current["site_event"]})
    for watch in events["watches"]:
        start, end = watch["start"], watch["end"]
        if any(a <= start and end <= b for a, b in events["settled"]) or any(
            e["start"] <= end and e["end"] >= start for e in entries
        ):
            continue
        doubt: Plain = {"start": start, "end": end, "recorded": False}
        touching = [f["kind"] for f in old["faults"]["recent"] if f["start"] <= end and f["end"] >= start - 2]
        if not motion["started"] or motion["time"] < end - 2:
            entries.append(doubt | {"faults": ["silent"], "shaking": watch["site_event"], "awaited": True})
        elif kinds := _BLINDING.intersection(touching + ["stuck"] * (motion["flat_since"] < start)):
            entries.append(doubt | {"faults": sorted(kinds), "cause": "missed"})
    return {
        "entries": sorted(entries, key=lambda each: each["start"]),
        # Its part in the reserve is in the worst event already.
        "assumed": [{"time": _NEVER, "damage": assumed, "event_damage": -assumed}] if assumed else [],
        "settled": events["settled"],
        "restored": old["faults"]["restored"],
    }


def _eras(clock: Plain) -> list[Plain]:
    """Only the newest one's offset was kept. The others are laid before it."""
    eras: list[Plain] = []
    for first, last, _ in reversed(clock["eras"]):
        if eras:
            offset = min(0.0, eras[0]["first"] + eras[0]["offset"] - 1 - last)
        else:
            offset = clock["time"] - last if clock["offset"] else 0.0
        eras.insert(0, {"first": first, "last": last, "offset": offset})
    return eras


def _landmarks(timeline: Plain, eras: list[Plain]) -> Iterator[tuple[Any, Any]]:
    """The times and values of each stretch that was counted. An end whose value is not known has NaN."""
    clock, memory = timeline["clock"], timeline["memory"]
    lasting = np.frombuffer(memory["landmarks"], "<f8").reshape(-1, 3)[:, 1:].T
    times, values = np.hstack((lasting, np.frombuffer(memory["recent"], "<f8").reshape(2, -1)))
    alone = sum((times >= era["first"]) & (times <= era["last"]) for era in eras) == 1
    for era in eras:
        holes = sorted(
            hole
            for hole in clock["holes"]
            if era is eras[-1] and era["first"] <= hole[0] < hole[1] <= era["last"]
        )
        edges = [era["first"], *(edge for hole in holes for edge in hole), era["last"]]
        for first, last in list(pairwise(edges))[::2]:
            inside = alone & (times >= first) & (times <= last)
            stamps, known = np.unique(np.r_[times[inside][::-1], first, last], return_index=True)
            yield (
                (stamps + era["offset"]).astype("<f8"),
                np.r_[values[inside][::-1], np.nan, np.nan][known].astype("<f8"),
            )
