"""A thread that keeps one MQTT connection up for ever."""

import logging
import math
import select
import socket
import ssl
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from shm_agent.common.errors import ConfigError
from shm_agent.mqtt.client import PlainClient, client_class
from shm_agent.mqtt.limits import BrokerLimits
from shm_agent.mqtt.settings import MqttSettings

log = logging.getLogger(__name__)

HUNG_UP = "the server hung up without an answer; check tls, the client certificate and the port"
_CONNECT_TIMEOUT = 10.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_UNSUPPORTED_VERSION = 132
_BAD_LOGIN = (134, 135)
_TAKEN_OVER = 142
_READ_BURST = 256
_FLAPS, _FLAP_SECONDS = 5, 60.0  # so many connections lost in so long are no accident
_WARNING_LASTS = 600.0  # seconds; two clients that share an id each look connected half of the time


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


class BrokerLink:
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
        self.limits = BrokerLimits()
        self._shortfalls: dict[str, tuple[str, float]] = {}
        self._lost_at: deque[float] = deque(maxlen=_FLAPS)
        self._dismissal: ReasonCode | None = None
        self._taken_over = False
        self._lasting = lasting
        self._tls = tls_context(settings)
        self._stopping = threading.Event()
        self._wake_in, self._wake_out = socket.socketpair()
        self._wake_out.setblocking(False)
        self._refusal: ReasonCode | None = None
        self._accepted = False
        self._thread = threading.Thread(target=self._run, name=f"mqtt-{client_id}", daemon=True)

    @property
    def shortfalls(self) -> list[str]:
        """What is lost or at risk on this broker, although the connection works."""
        return [text for text, until in self._shortfalls.copy().values() if time.monotonic() < until]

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

    def _prepare(self, client: PlainClient) -> Properties | None:
        """Set callbacks and a will. Returns the properties to connect with on MQTT 5."""
        return None

    def _asks_for_less(self, refusal: ReasonCode) -> bool:
        """The broker has refused the connection. Returns whether the next one avoids the cause."""
        return False

    def _farewell(self) -> Properties | None:
        """The properties to disconnect with on MQTT 5."""
        return None

    def _opened(self, client: paho.Client, session_present: bool) -> None:
        """The broker has accepted the connection."""

    def _serve(self, client: PlainClient) -> None:
        """Queue whatever is to be sent."""

    def _finished(self, client: PlainClient) -> bool:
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

    def _fall_short(self, about: str, text: str | None, seconds: float = math.inf) -> None:
        """Set or clear one of the `shortfalls`."""
        if text is None:
            self._shortfalls.pop(about, None)
            return
        if text not in self.shortfalls:
            log.warning("MQTT %s:%s (%s): %s", *self.settings.address, self.client_id, text)
        self._shortfalls[about] = text, time.monotonic() + seconds

    def _note_session_expiry(self) -> None:
        kept = self.limits.session_expiry
        text = (
            f"the broker keeps a session for only {kept} s, so a longer outage loses messages; "
            f"raise its limit, or accept that with session_expiry = {max(kept or 0, 1)} under [mqtt]"
        )
        self._fall_short("expiry", text if kept is not None and kept < self.settings.session_expiry else None)

    def _run(self) -> None:
        wanted = "3.1.1" if self.settings.embedded else self.settings.protocol
        pause, hang_ups = _FIRST_PAUSE, 0
        while not self._stopping.is_set():
            self.heartbeat = began = time.monotonic()
            # A broker that knows only 3.1.1 either says so or hangs up. A restart can look like one hang-up.
            old = wanted == "3.1.1" or (wanted == "auto" and hang_ups >= 2)
            self._refusal, self._dismissal, self._accepted, reached = None, None, False, False
            try:
                client = self._connect(paho.MQTTv311 if old else paho.MQTTv5)
                reached = True
                self._converse(client)
                problem = self._why_closed()
            except Exception as error:
                problem = _describe(error)
            self.connected = False
            if self._refusal is not None and self._asks_for_less(self._refusal):
                continue
            if self._accepted and not self._stopping.is_set():
                self._note_lost_connection()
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

    def _connect(self, protocol: Any) -> PlainClient:
        settings, five = self.settings, protocol == paho.MQTTv5
        client = client_class()(self.client_id, protocol, clean_session=None if five else not self._lasting)
        client.connect_timeout = _CONNECT_TIMEOUT
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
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
        self, client: paho.Client, _: Any, flags: paho.ConnectFlags, code: ReasonCode, properties: Any
    ) -> None:
        if code.is_failure:
            self._refusal = code
            return
        self.limits, self._accepted = BrokerLimits.from_connack(properties), True
        self._report(None)
        self._opened(client, flags.session_present)
        self.connected, self._taken_over = True, False

    def _on_disconnect(
        self, _: paho.Client, __: Any, flags: paho.DisconnectFlags, code: ReasonCode, ___: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self._dismissal = code

    def _note_lost_connection(self) -> None:
        """Only some brokers say that another client has taken the id. The others just hang up."""
        self._lost_at.append(now := time.monotonic())
        self._taken_over = self._dismissal is not None and self._dismissal.value == _TAKEN_OVER
        harm = "and each of the two gets only a part of the messages; stop it, or give it another client_id"
        if self._taken_over:
            text = f"another client has taken over the id {self.client_id}, {harm}"
            self._fall_short("rival", text, _WARNING_LASTS)
        elif (
            self._dismissal is None
            and len(self._lost_at) == _FLAPS
            and now - self._lost_at[0] < _FLAP_SECONDS
        ):
            text = f"the connection keeps breaking. If the network is sound, our id is in use twice, {harm}"
            self._fall_short("rival", text, _FLAP_SECONDS)

    def _converse(self, client: PlainClient) -> None:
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

    def _read(self, client: PlainClient, connection: Any) -> None:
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

    def _hang_up(self, client: PlainClient, connection: Any) -> None:
        # Closing with unread input resets the connection, and the broker may then miss our last packets.
        with socket.fromfd(connection.fileno(), connection.family, connection.type) as same:
            client.disconnect(properties=self._farewell() if client.protocol == paho.MQTTv5 else None)
            deadline = time.monotonic() + 1.0
            while client.socket() and client.want_write() and time.monotonic() < deadline:
                client.loop_write()
            same.settimeout(0.5)
            with suppress(OSError):
                while self._accepted and same.recv(65536) and time.monotonic() < deadline:
                    pass

    def _why_closed(self) -> str:
        if self._dismissal is not None:
            return f"the broker closed the connection ({self._dismissal}); trying again"
        if self._refusal is None and self._accepted:
            return "the connection was lost; trying again"
        if self._refusal is None:
            return HUNG_UP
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
