"""Writes the outbox's points to InfluxDB, through the v1 or the v2 API."""

import base64
import json
import logging
import re
import socket
import sqlite3
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlencode

import urllib3

from shm_agent.common.errors import ShmError
from shm_agent.publish.lines import line
from shm_agent.publish.sender import Backoff, Sender
from shm_agent.publish.settings import InfluxSettings
from shm_agent.store.outbox import Entry

log = logging.getLogger(__name__)

BATCH = 1000
"""The most points in one request: about 300 kB, which a slow link still carries within the timeout."""
_LONGEST_RETRY_AFTER = 3600.0
_LARGE_LINE = 4096
"""A server that calls a line under this many characters too large is at fault, not the line."""
_WRONG_DOOR = re.compile(r"^\s*<|HTTP request to an HTTPS|unsupported path", re.IGNORECASE)
"""A web page, or a complaint about the request as a whole. Neither says anything about our points."""


@dataclass(frozen=True)
class _Answer:
    """What came of a request. Status 0 means no answer, and then `text` is the cause."""

    status: int
    text: str
    headers: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_foreign(self) -> bool:
        return not self.text.startswith("{") and bool(_WRONG_DOOR.search(self.text))

    @property
    def is_accepted(self) -> bool:
        # A login portal, or InfluxDB 2 under a wrong path, answers 200 with a page.
        return 200 <= self.status < 300 and not self.is_foreign

    @property
    def blames_lines(self) -> bool:
        is_partial = self.status == 500 and "partial write" in self.text.lower()
        return (self.status in (400, 422) or is_partial) and not self.is_foreign

    @property
    def is_passing(self) -> bool:
        """Whether the trouble may well end without anyone's help."""
        return self.status in (0, 408, 429) or self.status >= 500

    @property
    def retry_after(self) -> float:
        value = self.headers.get("Retry-After", "0").strip()
        try:
            if value.replace(".", "", 1).isdecimal():
                seconds = float(value)
            else:  # A date is compared with the server's own, since this device's clock may be far off.
                date = self.headers.get("Date")
                now = parsedate_to_datetime(date).timestamp() if date else time.time()
                seconds = parsedate_to_datetime(value).timestamp() - now
        except (ValueError, OverflowError):
            return 0.0
        return min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)


class _Server:
    """One InfluxDB. No request is repeated or redirected behind our back."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        self._pool: urllib3.PoolManager | None = None
        self._client: Any = None
        self._may_create = True
        self._token = settings.token.get_secret_value() if settings.token else ""
        password = settings.password.get_secret_value() if settings.password else ""
        login = base64.b64encode(f"{settings.username}:{password}".encode()).decode()
        self._secrets = [secret for secret in (login, self._token, password) if secret]
        self._login: dict[str, str] = {}
        if settings.username or self._token:
            self._login["Authorization"] = f"Basic {login}" if settings.username else f"Token {self._token}"

    def write(self, lines: list[str]) -> _Answer:
        write = self._write_v1 if self._settings.api == "v1" else self._write_v2
        try:
            return write("\n".join(lines).encode())
        except (urllib3.exceptions.HTTPError, OSError, UnicodeDecodeError) as error:
            return _Answer(0, self._network_cause(error))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.clear()
        if self._client is not None:
            self._client.close()

    def explain(self, answer: _Answer) -> str:
        """The cause of a failed write and its remedy, free of secrets."""
        settings, status = self._settings, answer.status
        if status == 0:
            return f"cannot reach {settings.url}: {answer.text}"
        said = f"{settings.url} answered {status}{self._quote(answer)}"
        is_v1 = settings.api == "v1"
        target = f'database "{settings.database}"' if is_v1 else f'bucket "{settings.bucket}"'
        if 300 <= status < 400:
            return f"{said}, a redirect, which is not followed; set influx.url to the final address"
        if status == 401:
            return f"{said}; check influx.{'username and influx.password' if is_v1 else 'token'}"
        if status == 403:
            return f"{said}; give the {'user' if is_v1 else 'token'} the right to write to {target}"
        if (
            status == 404
            and not is_v1
            and re.match(r"v?1\.[0-7]\b", answer.headers.get("X-Influxdb-Version", ""))
        ):
            return f'{said}; this InfluxDB has no v2 API, so use api = "v1" and a database'
        if status == 404:
            return f"{said}; create {target}, or correct influx.url{'' if is_v1 else ' and influx.org'}"
        if status == 413:
            return f"{said}; raise the limit on the size of a request in the server or its proxy"
        if answer.is_foreign and not answer.is_passing:
            return f"{said}, but not as InfluxDB does; check influx.url (http or https, path) and influx.api"
        return said

    def _quote(self, answer: _Answer) -> str:
        try:
            document = json.loads(answer.text)
            text = str(document.get("message") or document["error"])
        except (ValueError, KeyError, AttributeError):
            text = "" if answer.text.lstrip().startswith("<") else answer.text
        for secret in self._secrets:
            text = text.replace(secret, "***")
        text = "".join(filter(str.isprintable, " ".join(text.split())[:300]))
        return f" ({text})" if text else ""

    def _write_v1(self, body: bytes) -> _Answer:
        query = {"db": self._settings.database or "", "precision": "ns"}
        if self._settings.retention_policy:
            query["rp"] = self._settings.retention_policy
        answer = self._post("write", query, body)
        if answer.status == 404 and "database not found" in answer.text and self._may_create:
            name = query["db"].replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
            self._may_create = self._post("query", {"q": f'CREATE DATABASE "{name}"'}, b"").is_passing
            answer = self._post("write", query, body)
            if answer.is_accepted:
                log.info("Created the InfluxDB database %r", query["db"])
        self._may_create |= answer.is_accepted
        return answer

    def _post(self, route: str, query: dict[str, str], body: bytes) -> _Answer:
        if self._pool is None:
            verify = ssl.CERT_REQUIRED if self._settings.verify else ssl.CERT_NONE
            self._pool = urllib3.PoolManager(ssl_context=self._tls(), cert_reqs=verify, retries=False)
        response = self._pool.request(
            "POST",
            f"{self._settings.url}/{route}?{urlencode(query)}",
            body=body,
            headers={"Content-Type": "text/plain; charset=utf-8", **self._login},
            timeout=self._settings.timeout,
            redirect=False,
        )
        return _Answer(response.status, response.data.decode(errors="replace"), response.headers)

    def _write_v2(self, body: bytes) -> _Answer:
        from influxdb_client import InfluxDBClient
        from influxdb_client.client.write_api import SYNCHRONOUS
        from influxdb_client.rest import ApiException

        settings = self._settings
        if self._client is None:
            self._client = InfluxDBClient(
                settings.url,
                self._token,
                org=settings.org,
                timeout=settings.timeout * 1000,
                verify_ssl=settings.verify,
                ssl_context=self._tls(),
                retries=urllib3.Retry(False, redirect=False),
            )
        try:
            self._client.write_api(SYNCHRONOUS).write(settings.bucket, record=body)
        except ApiException as error:
            if not error.status:  # The client's wrapping of a TLS error.
                return _Answer(0, self._network_cause(error))
            return _Answer(error.status, error.body or "", error.headers or {})
        response = self._client.api_client.last_response
        return _Answer(response.status, response.data or "", response.getheaders())

    def _tls(self) -> ssl.SSLContext | None:
        settings = self._settings
        if not settings.url.startswith("https:"):
            return None
        try:
            context = ssl.create_default_context(cafile=settings.ca_file)
        except OSError as error:
            raise OSError(0, f"influx.ca_file {settings.ca_file} is not a readable PEM file") from error
        if not settings.verify:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
            # One warning of ours stands in for urllib3's on every request.
            urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)
            log.warning("influx.verify is false, so the certificate of %s is not checked", settings.url)
        return context

    def _network_cause(self, error: BaseException | None) -> str:
        """Words that stay the same from try to try, which the libraries' messages do not."""
        while error is not None:
            if isinstance(error, ssl.SSLCertVerificationError):
                return (
                    f"its certificate is not trusted ({error.verify_message}); "
                    "check influx.ca_file, the host name and this device's clock"
                )
            if isinstance(error, ssl.SSLError):
                return "TLS failed; check that the server speaks HTTPS on this port"
            if isinstance(error, socket.gaierror):
                return "the host name is not found"
            if isinstance(error, TimeoutError):
                return f"no answer within {self._settings.timeout:g} s"
            if isinstance(error, OSError) and error.strerror:
                return error.strerror
            error = error.__cause__ or error.__context__
        return "the connection ended without a readable answer"


class InfluxSender(Sender):
    """Sends events and alerts first, then routine points, oldest first. Writing a point twice is harmless."""

    def __init__(self, settings: InfluxSettings, connect: Callable[[], sqlite3.Connection]) -> None:
        super().__init__("InfluxDB", "influx", connect)
        self._server = _Server(settings)
        self._backoff = Backoff(0.25, 20.0)
        self._slow_backoff = Backoff(5.0, 30.0)
        self._told_to_wait = False
        self._batch = BATCH
        # What is left of a batch that is being split, the next part last.
        self._parts: list[list[Entry]] = []
        self._is_split = False

    def _send(self, last_try: bool) -> float | None:
        pause = max(self._backoff.remaining, self._slow_backoff.remaining)
        if pause and (self._told_to_wait or not last_try):
            return self._retry_in(pause)
        if not self._parts:
            if not (entries := self._waiting(self._batch)):
                self._batch = min(2 * self._batch, BATCH)
                return None
            self._parts = [entries]
        # All parts go in one step, so that the search for a bad line costs one commit.
        while self._parts and not self._is_overdue:
            answer = self._server.write([entry.body for entry in self._parts[-1]])
            if not self._settle(answer):
                self._report("server", self._server.explain(answer))
                backoff = self._backoff if answer.is_passing else self._slow_backoff
                backoff.fail(at_least=answer.retry_after)
                self._told_to_wait = answer.retry_after > 0
                if not self._is_split:
                    self._parts.clear()  # The next try starts afresh, with any new alert in front.
                return self._retry_in(backoff.remaining)
            self._report("server", None)
            self._backoff.reset()
            self._slow_backoff.reset()
        return 0.0

    def _settle(self, answer: _Answer) -> bool:
        """Deliver, split or set aside the current part. False if it has to be tried again later."""
        part = self._parts[-1]
        if answer.is_accepted:
            self._delivered(self._parts.pop())
        elif len(part) > 1 and (answer.blames_lines or answer.status == 413):
            half = len(part) // 2
            self._parts[-1:] = [part[half:], part[:half]]
            self._is_split = True
            if answer.status == 413:
                self._batch = min(self._batch, half)
        elif answer.blames_lines or (answer.status == 413 and len(part[0].body) > _LARGE_LINE):
            self._refused(self._parts.pop(), self._server.explain(answer))
        else:
            return False
        self._is_split &= bool(self._parts)
        return True

    def _close(self) -> None:
        self._server.close()


def write_test_point(settings: InfluxSettings, site: str) -> None:
    """Write one point to the measurement `shm_check`, or raise ShmError with the cause."""
    settings.require_token()
    with closing(_Server(settings)) as server:
        answer = server.write([line("shm_check", {"site": site}, {"ok": 1.0}, time.time())])
        if not answer.is_accepted:
            raise ShmError(f"InfluxDB: {server.explain(answer)}")
