"""Which MQTT packets were counted last, for a broker that sends them again after a crash."""

import sqlite3
import struct
from collections.abc import Sequence

REMEMBERED = 16_384
"""Packets for each client: more than can be unacknowledged, and far fewer than there are packet ids."""


class ReceiptLog:
    """A receipt is a packet id in the top 16 of 48 bits, and a checksum of the message in the rest.

    A retained message has no checksum. A row without packets marks a broker whose ids are no count.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def load(self, client: str) -> list[int]:
        rows = self._connection.execute(
            "SELECT packets FROM receipts WHERE client = ? ORDER BY id", (client,)
        )
        packets = b"".join(blob for (blob,) in rows)
        return list(struct.unpack(f"<{len(packets) // 8}Q", packets))[-REMEMBERED:]

    def counts_ids(self, client: str) -> bool:
        """Whether the session's packet ids began at 1, for all that is known."""
        marks = self._connection.execute(
            "SELECT 1 FROM receipts WHERE client = ? AND packets = x''", (client,)
        )
        return marks.fetchone() is None

    def add(
        self, client: str, receipts: Sequence[int], *, forget_older: bool, counts_ids: bool = True
    ) -> None:
        run = self._connection.execute
        if forget_older:
            run("DELETE FROM receipts WHERE client = ?", (client,))
        if not receipts:
            return
        newest = run(
            "SELECT count FROM receipts WHERE client = ? ORDER BY id DESC LIMIT 1", (client,)
        ).fetchone()
        if not newest and not counts_ids:
            run("INSERT INTO receipts (client, count, packets) VALUES (?, 0, x'')", (client,))
        before = newest[0] if newest else 0
        count = before + len(receipts)
        packets = struct.pack(f"<{len(receipts)}Q", *receipts)
        run("INSERT INTO receipts (client, count, packets) VALUES (?, ?, ?)", (client, count, packets))
        if count // 4096 != before // 4096:
            run(
                "DELETE FROM receipts WHERE client = ? AND count BETWEEN 1 AND ?",
                (client, count - REMEMBERED),
            )
