"""Stands between the agent and Mosquitto, and makes it a stricter, older or more distant broker."""

import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress

from tests.faults.quirks import PUBACK, PUBLISH, Quirk
from tests.servers import HOST, free_port

UNACCEPTABLE_VERSION = b"\x20\x02\x00\x01"


def take_packet(buffer):
    """Remove the first whole MQTT packet from a bytearray, and return it."""
    length = 0
    for place, byte in enumerate(buffer[1:5]):
        length |= (byte & 127) << 7 * place
        if byte < 128:
            if len(buffer) < (end := place + 2 + length):
                break
            packet = bytes(buffer[:end])
            del buffer[:end]
            return packet
    return None


class Proxy:
    """`window` is the most messages that a client may have unacknowledged.

    `refuse_5` is "answer" or "hang up". Acknowledgements take `delay` seconds to arrive, and none does
    while `loses_acknowledgements` is set. A `quirk` from quirks.py sees every packet but the CONNECT.
    """

    def __init__(self, broker_port, *, window=65535, refuse_5=None, delay=0.0, quirk=None):
        self.quirk = quirk or Quirk()
        self.port = free_port()
        self.loses_acknowledgements = False
        self.acknowledged = self.delivered = self.refused = 0
        self._broker_port, self._window, self._refuse_5, self._delay = broker_port, window, refuse_5, delay
        self._clients = []

    def __enter__(self):
        self._listener = socket.create_server((HOST, self.port))
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

    def cut(self):
        """Break every connection."""
        while self._clients:
            with suppress(OSError):
                self._clients.pop().shutdown(socket.SHUT_RDWR)

    def dismiss(self, reason):
        """End every connection with a DISCONNECT of MQTT 5."""
        for client in self._clients:
            with suppress(OSError):
                client.sendall(bytes([0xE0, 2, reason, 0]))
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self._clients.append(client)
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError):
            buffer = bytearray()
            while not (connect := take_packet(buffer)):
                buffer += _receive(client)
            if self._refuse_5 and connect.partition(b"MQTT")[2][0] == 5:
                self.refused += 1
                if self._refuse_5 == "answer":
                    client.sendall(UNACCEPTABLE_VERSION)
                return
            with socket.create_connection((HOST, self._broker_port)) as broker:
                broker.sendall(connect + buffer)
                self._relay(client, broker)

    def _relay(self, client, broker):
        buffers = {client: bytearray(), broker: bytearray()}
        for side in buffers:
            side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        held, travelling, in_flight = deque(), deque(), 0
        while True:
            for side in select.select(list(buffers), [], [], 0.01 if travelling else None)[0]:
                buffers[side] += _receive(side)
            while packet := take_packet(buffers[broker]):
                if packet[0] >> 4 == PUBLISH and packet[0] & 6:
                    held.append(packet)
                else:
                    client.sendall(self.quirk.to_client(packet))
            while packet := take_packet(buffers[client]):
                if packet[0] >> 4 != PUBACK:
                    broker.sendall(self.quirk.to_broker(packet))
                    continue
                if not self.loses_acknowledgements:
                    travelling.append((time.monotonic() + self._delay, packet))
                self.acknowledged += 1
            while travelling and travelling[0][0] <= time.monotonic():
                broker.sendall(self.quirk.to_broker(travelling.popleft()[1]))
                in_flight -= 1
            released = [held.popleft() for _ in range(min(len(held), self._window - in_flight))]
            client.sendall(b"".join(map(self.quirk.to_client, released)))
            in_flight += len(released)
            self.delivered += len(released)


def _receive(side):
    if not (data := side.recv(65536)):
        raise ConnectionResetError
    return data
