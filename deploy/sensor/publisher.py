"""Publishes one displacement sensor to shm-agent. Copy this file, and write `read()` for your sensor.

    python publisher.py L1-north --broker 192.168.1.10:1883 --password-file sensor.password

It needs Python 3.11, paho-mqtt 2 and a broker that speaks MQTT 5.
"""

import argparse
import json
import logging
import math
import queue
import signal
import sqlite3
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion


def read() -> float:
    """The member's deformation now, in millimetres, with tension positive.

    For 0 to 10 V over 250 mm, that could be `return converter.voltage * 25`. If there is no reading,
    raise an error. Never return zero or the last reading in its place, and never zero the sensor at a start.
    """
    raise SystemExit("error: write read() for your sensor, at the top of publisher.py")


# Nothing below needs changing.

KEEP_SENT = 360  # seconds; in a power failure, the broker forgets up to 300 s of what it has acknowledged
MOST_BLOCKS = 7 * 86_400  # a week of messages, about 500 MB at 100 Hz
log = logging.getLogger("publisher")
Block = dict[str, Any]


def sample(read: Callable[[], float], rate: float, deliver: Callable[[Block], None]) -> None:
    """Deliver a block each second. A delay ends the block early, so that no reading gets a wrong time."""
    due, warned = time.monotonic(), -math.inf
    while True:
        start, problem = time.time() - (time.monotonic() - due), ""
        values: list[float | None] = []
        while len(values) < rate:
            time.sleep(max(0.0, due - time.monotonic()))
            if time.monotonic() - due > 2 / rate:
                due, problem = time.monotonic(), "readings are late; if this goes on, lower --rate"
                break
            try:
                value = float(read())
            except Exception as error:
                value, problem = math.nan, f"read() failed: {error!r}"
            values.append(round(value, 4) if math.isfinite(value) else None)
            due += 1 / rate
        if values:
            deliver({"t": round(start, 6), "dt": 1 / rate, "unit": "mm", "values": values})
        if problem and due > warned + 60:
            warned = due
            log.warning(problem)


class Buffer:
    """Numbers the blocks, and keeps them in a file until the broker surely has them."""

    def __init__(self, path: str) -> None:
        self.arriving: queue.SimpleQueue[Block] = queue.SimpleQueue()
        self.file = sqlite3.connect(path)
        self.file.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps a second publisher out
        self.file.execute("BEGIN EXCLUSIVE")
        self.file.execute("CREATE TABLE IF NOT EXISTS blocks (seq INTEGER PRIMARY KEY, payload TEXT)")
        self.file.commit()

    def fill(self) -> None:
        while not self.arriving.empty():
            block = self.arriving.get()
            ends = "SELECT (SELECT min(seq) FROM blocks), (SELECT max(seq) + 1 FROM blocks)"
            oldest, seq = (end or 0 for end in self.file.execute(ends).fetchone())
            # A full buffer keeps the oldest, since the earthquake is at the start of the outage.
            if seq - oldest < MOST_BLOCKS:
                payload = json.dumps({"seq": seq} | block, separators=(",", ":"))
                self.file.execute("INSERT INTO blocks VALUES (?, ?)", (seq, payload))
            if seq % 10 == 0:  # writing each second would wear out an SD card
                self.file.commit()

    def after(self, seq: int) -> Any:
        return self.file.execute("SELECT * FROM blocks WHERE seq > ? ORDER BY seq LIMIT 1", (seq,)).fetchone()

    def forget_before(self, seq: int) -> None:
        self.file.execute("DELETE FROM blocks WHERE seq < ?", (seq,))


def send(buffer: Buffer, options: argparse.Namespace) -> None:
    """Connect, and send the whole buffer in order until the connection fails. Repeats count only once."""
    client = mqtt.Client(CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    answers: list[Any] = []
    client.on_connect = client.on_publish = lambda _, __, ___, reason, ____: answers.append(reason)

    def confirm(what: str) -> None:
        deadline = time.monotonic() + 10
        while not answers:
            if (client.loop(0.1) or time.monotonic() > deadline) and not answers:
                raise ConnectionError("no answer")
        if (reason := answers.pop()).is_failure:
            raise ConnectionError(f"{what} was refused: {reason}")

    if options.password_file:
        client.username_pw_set(
            options.member, options.password_file.read_text("utf-8-sig", "replace").strip()
        )
    if options.ca_file:
        client.tls_set(options.ca_file)
    host, _, port = options.broker.rpartition(":")
    client.connect(host, int(port))
    confirm("the login")
    topic, seq = f"sensors/{options.member}", -1
    sent: deque[tuple[float, int]] = deque()
    while not client.loop(0.01):  # the wait keeps a backlog to a pace that the agent can follow
        buffer.fill()
        if row := buffer.after(seq):
            client.publish(topic, row[1], qos=1)
            confirm(topic)
            if seq < 0:
                log.info("sending to %s on %s", topic, options.broker)
            seq = row[0]
            sent.append((time.monotonic(), seq))
        while sent and sent[0][0] <= time.monotonic() - KEEP_SENT:
            buffer.forget_before(sent.popleft()[1])
    raise ConnectionError("the connection was lost")


def main(read: Callable[[], float], buffer_path: str | None = None) -> None:
    parser = argparse.ArgumentParser(description="Publish one sensor on sensors/MEMBER.")
    parser.add_argument("member", help="the member's id, which is also the login")
    parser.add_argument("--broker", required=True, metavar="HOST:PORT")
    parser.add_argument("--password-file", type=Path, metavar="FILE")
    parser.add_argument("--ca-file", metavar="FILE", help="use TLS, and trust this authority")
    parser.add_argument("--rate", type=float, default=100, metavar="HZ", help="100 by default")
    options = parser.parse_args()
    host, _, port = options.broker.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65_536):
        parser.error("write --broker as HOST:PORT, such as 192.168.1.10:1883")
    if not 1 <= options.rate <= 1000:
        parser.error("give a --rate from 1 to 1000")
    if not options.member or set(options.member) & set("/+#"):
        parser.error("give the member's id, without / + or #")
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    buffer_path = buffer_path or f"{options.member}.buffer"
    try:
        buffer = Buffer(buffer_path)
    except sqlite3.Error as error:
        sys.exit(f"error: cannot use {buffer_path}: {error}")
    with suppress(Exception):
        read()  # ends the program here if it has not been written
    threading.Thread(target=sample, args=(read, options.rate, buffer.arriving.put), daemon=True).start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warned = -math.inf
    with suppress(KeyboardInterrupt):
        while True:
            try:
                send(buffer, options)
            except OSError as error:
                if time.monotonic() > warned + 60:
                    warned = time.monotonic()
                    log.warning("cannot send to %s, so readings wait: %s", options.broker, error)
            buffer.fill()
            time.sleep(1)
    buffer.fill()
    buffer.file.commit()


if __name__ == "__main__":
    main(read)
