"""One write to InfluxDB, through the v1 or the v2 API, and what its answer means."""

import base64
import json
import logging
import re
import socket
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlencode

import urllib3

from shm_agent.publish.settings import InfluxSettings

log = logging.getLogger(__name__)

_LONGEST_RETRY_AFTER = 3600.0
_WRONG_DOOR = re.compile(r"^\s*<|HTTP request to an HTTPS|unsupported path", re.IGNORECASE)
"""A web page, or a complaint about the request as a whole. Neither says anything about our points."""
_AT_A_LIMIT = re.compile(r"max[- ]series|max-values-per-tag|would exceed|limit exceeded", re.IGNORECASE)
_BAD_LINE = re.compile(
    r"unable to parse|parsing failed|type conflict|column type|(beyond|outside\b.*) retention", re.IGNORECASE
)


@dataclass(frozen=True)
class WriteAnswer:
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
    def is_refusal(self) -> bool:
        """InfluxDB gives these statuses for bad lines, but also for troubles of its own."""
        is_partial = self.status == 500 and "partial write" in self.text.lower()
        return (self.status in (400, 422) or is_partial) and not self.is_foreign

    @property
    def is_at_limit(self) -> bool:
        """The server takes no new series, table or database. It may still take those that it has."""
        return self.is_refusal and bool(_AT_A_LIMIT.search(self.text))

    @property
    def blames_lines(self) -> bool:
        return self.is_refusal and not self.is_at_limit and bool(_BAD_LINE.search(self.text))

    @property
    def is_passing(self) -> bool:
        """Whether the trouble may well end without anyone's help."""
        return (self.status in (0, 408, 429) or self.status >= 500) and not self.is_refusal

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


class InfluxServer:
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

    def write(self, lines: list[str]) -> WriteAnswer:
        write = self._write_v1 if self._settings.api == "v1" else self._write_v2
        try:
            return write("\n".join(lines).encode())
        except (urllib3.exceptions.HTTPError, OSError, UnicodeDecodeError) as error:
            return WriteAnswer(0, self._network_cause(error))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.clear()
        if self._client is not None:
            self._client.close()

    def explain(self, answer: WriteAnswer) -> str:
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
        if answer.is_at_limit:
            return f"{said}; raise that limit in the server, and the points that wait will follow"
        if status == 413:
            return f"{said}; raise the limit on the size of a request in the server or its proxy"
        if answer.is_foreign and not answer.is_passing:
            return f"{said}, but not as InfluxDB does; check influx.url (http or https, path) and influx.api"
        return said

    def _quote(self, answer: WriteAnswer) -> str:
        try:
            document = json.loads(answer.text)
            text = str(document.get("message") or document["error"])
        except (ValueError, KeyError, AttributeError):
            text = "" if answer.text.lstrip().startswith("<") else answer.text
        for secret in self._secrets:
            text = text.replace(secret, "***")
        text = "".join(filter(str.isprintable, " ".join(text.split())[:300]))
        return f" ({text})" if text else ""

    def _write_v1(self, body: bytes) -> WriteAnswer:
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

    def _post(self, route: str, query: dict[str, str], body: bytes) -> WriteAnswer:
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
        return WriteAnswer(response.status, response.data.decode(errors="replace"), response.headers)

    def _write_v2(self, body: bytes) -> WriteAnswer:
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
                return WriteAnswer(0, self._network_cause(error))
            return WriteAnswer(error.status, error.body or "", error.headers or {})
        response = self._client.api_client.last_response
        return WriteAnswer(response.status, response.data or "", response.getheaders())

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
