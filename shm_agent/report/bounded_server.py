"""A TCP server that no client can tie up: few connections, and a deadline for each."""

import ipaddress
import logging
import socket
import socketserver
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 24
REQUEST_SECONDS = 5.0
_BUSY = b"HTTP/1.0 503 Service Unavailable\r\nRetry-After: 2\r\nContent-Length: 0\r\n\r\n"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.rstrip(".") == "localhost"


class BoundedServer(socketserver.ThreadingTCPServer):
    """`http.server.HTTPServer` is not used, because it looks up its own name, which hangs without DNS."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, host: str, port: int, handler: Callable[..., socketserver.BaseRequestHandler]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._deadlines: dict[socket.socket, float] = {}
        super().__init__((host, port), handler)
        self.on_loopback = is_loopback(str(self.server_address[0]))

    def allow(self, connection: socket.socket, seconds: float) -> None:
        self._deadlines[connection] = time.monotonic() + seconds

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if len(self._deadlines) >= MOST_CONNECTIONS:
            with suppress(OSError):
                request.send(_BUSY, socket.MSG_DONTWAIT)
            return False
        self.allow(request, REQUEST_SECONDS)
        return True

    def shutdown_request(self, request: Any) -> None:
        self._deadlines.pop(request, None)
        super().shutdown_request(request)

    def service_actions(self) -> None:
        # A socket's own timeout starts again with every byte, so a slow client would never meet it.
        self._hang_up(due_by=time.monotonic())

    def server_close(self) -> None:
        self._hang_up(due_by=float("inf"))
        super().server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # which is a client that went away
            log.exception("the status page failed")

    def _hang_up(self, due_by: float) -> None:
        for connection, deadline in self._deadlines.copy().items():
            if deadline <= due_by:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
