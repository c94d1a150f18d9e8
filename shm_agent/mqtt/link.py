"""A thread that keeps one MQTT connection up for ever."""

import logging
import select
import socket
import ssl
import threading
import time
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from shm_agent.common.errors import ConfigError
from shm_agent.mqtt.client import BurstClient
from shm_agent.mqtt.settings import MqttSettings

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT = 10.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_UNSUPPORTED_VERSION = 132
_BAD_LOGIN = (134, 135)
_READ_BURST = 256


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    if not settings.uses_tls:
        return None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise ConfigError(f"[mqtt] ca_file: cannot use {settings.ca_file}: {error.strerror}") from None
    if settings.cert_file:
        try:
            # With a password given, an encrypted key fails here instead of asking at a terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            raise ConfigError(
                "[mqtt] cert_file and key_file must be a PEM certificate and its unencrypted key: "
                f"{error.strerror}"
            ) from None
    if not settings.verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


class Link:
    """Only this thread touches paho, and each connection gets a new client.

    So nothing that was meant for one connection, such as an acknowledgement, can reach the next.
    A subclass fills in the hooks, which all run in the thread.
    """

    def __init__(self, settings: MqttSettings, client_id: str, *, lasting: bool = False) -> None:
        self.settings = settings
        self.client_id = client_id
        self.connected = False
        self.problem: str | None = None
        self.heartbeat = time.monotonic()
        """When the thread last went round its loop."""
        self._lasting = lasting
        self._tls = tls_context(settings)
        self._stopping = threading.Event()
        self._wake_in, self._wake_out = socket.socketpair()
        self._wake_out.setblocking(False)
        self._refusal: ReasonCode | None = None
        self._accepted = False
        self._thread = threading.Thread(target=self._run, name=f"mqtt-{client_id}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        with suppress(OSError):
            self._wake_out.send(b"!")

    def stop(self, timeout: float = 3.0) -> None:
        self._stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(timeout)
        if not self._thread.is_alive():
            self._wake_in.close()
            self._wake_out.close()

    def _prepare(self, client: BurstClient) -> Properties | None:
        """Set callbacks and a will. Returns the properties to connect with on MQTT 5."""
        return None

    def _opened(self, client: paho.Client, session_present: bool) -> None:
        """The broker has accepted the connection."""

    def _serve(self, client: BurstClient) -> None:
        """Queue whatever is to be sent."""

    def _finished(self, client: BurstClient) -> bool:
        """On stopping: whether all is done that should be done before the connection closes."""
        return True

    def _has_room(self) -> bool:
        """Whether to read on. If not, TCP holds the broker back."""
        return True

    def _packets(self) -> int:
        """A count that rises with each message read, so that a burst needs no poll between its messages."""
        return 0

    def _rest(self) -> float:
        """All input is read. Returns the seconds for which more may gather unread."""
        return 0.0

    def _report(self, problem: str | None) -> None:
        if problem != self.problem:
            host, port = self.settings.address
            level = logging.WARNING if problem else logging.INFO
            log.log(level, "MQTT %s:%s (%s): %s", host, port, self.client_id, problem or "connected again")
        self.problem = problem

    def _run(self) -> None:
        wanted = "3.1.1" if self.settings.embedded else self.settings.protocol
        pause, hang_ups = _FIRST_PAUSE, 0
        while not self._stopping.is_set():
            self.heartbeat = began = time.monotonic()
            # A broker that knows only 3.1.1 either says so or hangs up. A restart can look like one hang-up.
            old = wanted == "3.1.1" or (wanted == "auto" and hang_ups >= 2)
            self._refusal, self._accepted, reached = None, False, False
            try:
                client = self._connect(paho.MQTTv311 if old else paho.MQTTv5)
                reached = True
                self._converse(client)
                problem = self._why_closed()
            except Exception as error:
                problem = _describe(error)
            self.connected = False
            if self._refusal is not None and self._refusal.value == _UNSUPPORTED_VERSION and not old:
                hang_ups = 2
            else:
                unanswered = reached and not old and not self._accepted and self._refusal is None
                hang_ups = hang_ups + 1 if unanswered else 0
            if self._stopping.is_set() or (wanted == "auto" and hang_ups):
                continue
            self._report(problem)
            pause = _FIRST_PAUSE if time.monotonic() - began > 30 else min(2 * pause, _LONGEST_PAUSE)
            self._stopping.wait(pause)

    def _connect(self, protocol: Any) -> BurstClient:
        settings, five = self.settings, protocol == paho.MQTTv5
        client = BurstClient(
            CallbackAPIVersion.VERSION2,
            self.client_id,
            clean_session=None if five else not self._lasting,
            protocol=protocol,
            reconnect_on_failure=False,
            manual_ack=self._lasting,
        )
        client.connect_timeout = _CONNECT_TIMEOUT
        client.on_connect = self._on_connect
        client.on_socket_register_write = lambda *_: None  # makes paho queue packets until `loop_write`
        if settings.username:
            client.username_pw_set(
                settings.username, settings.password.get_secret_value() if settings.password else None
            )
        if self._tls:
            client.tls_set_context(self._tls)
        properties = self._prepare(client)
        extras: dict[str, Any] = {"clean_start": not self._lasting, "properties": properties} if five else {}
        client.connect(*settings.address, keepalive=int(settings.keepalive), **extras)
        return client

    def _on_connect(
        self, client: paho.Client, _: Any, flags: paho.ConnectFlags, code: ReasonCode, __: Any
    ) -> None:
        if code.is_failure:
            self._refusal = code
            return
        self.connected = self._accepted = True
        self._report(None)
        self._opened(client, flags.session_present)

    def _converse(self, client: BurstClient) -> None:
        connection: Any = client.socket()
        began = time.monotonic()
        with connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while client.socket() and (self._accepted or time.monotonic() - began < _CONNECT_TIMEOUT):
                self.heartbeat = time.monotonic()
                stopping = self._stopping.is_set()
                if self.connected:
                    self._serve(client)
                if stopping and (not self.connected or self._finished(client)):
                    self._hang_up(client, connection)
                    return
                if client.want_write():
                    client.loop_write()
                if client.socket():
                    self._read(client, connection)
                    client.loop_misc()

    def _read(self, client: BurstClient, connection: Any) -> None:
        # An answer to our CONNECT that is left unread would pass for a broker that knows no MQTT 5.
        room = self._has_room() or not self._accepted
        read_ahead = room and client.has_read_ahead
        sources = [self._wake_in, connection] if room else [self._wake_in]
        ready, _, _ = select.select(sources, [connection] * client.want_write(), [], 0 if read_ahead else 1.0)
        if self._wake_in in ready:
            self._wake_in.recv(4096)
        if read_ahead or connection in ready:
            for _ in range(_READ_BURST):
                before = self._packets()
                if client.loop_read() or self._packets() == before or not self._has_room():
                    break
            idle = self.connected and not client.has_read_ahead and not client.want_write()
            if idle and (rest := self._rest()):
                select.select([self._wake_in], [], [], rest)

    def _hang_up(self, client: BurstClient, connection: Any) -> None:
        # Closing with unread input resets the connection, and the broker may then miss our last packets.
        with socket.fromfd(connection.fileno(), connection.family, connection.type) as same:
            client.disconnect()
            deadline = time.monotonic() + 1.0
            while client.socket() and client.want_write() and time.monotonic() < deadline:
                client.loop_write()
            same.settimeout(0.5)
            with suppress(OSError):
                while self._accepted and same.recv(65536) and time.monotonic() < deadline:
                    pass

    def _why_closed(self) -> str:
        if self._refusal is None and self._accepted:
            return "the connection was lost; trying again"
        if self._refusal is None:
            return "the server hung up without an answer; check tls, the client certificate and the port"
        remedy = "; check username and password" if self._refusal.value in _BAD_LOGIN else ""
        return f"the broker refused the connection ({self._refusal}){remedy}"


def _describe(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted ({error.verify_message}); check ca_file and host"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check tls, the port and the client certificate"
    if isinstance(error, OSError):
        return f"cannot connect ({error.strerror or error}); check host and port, and that the broker runs"
    return f"unexpected {type(error).__name__}: {error}"
