"""The read-only status page, with its JSON, a health route and the report."""

import errno
import logging
import os
import secrets
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import msgspec

from shm_agent.common.errors import ConfigError
from shm_agent.common.status import Status
from shm_agent.report.bounded_server import BoundedServer, is_loopback
from shm_agent.report.live import Readings, StatusPage
from shm_agent.report.pages import POLICY
from shm_agent.report.report_process import LONGEST_DRAWING, NoReportError, ReportProcess

if TYPE_CHECKING:
    from shm_agent.settings import Settings

log = logging.getLogger(__name__)

_HTML, _JSON, _TEXT = "text/html; charset=utf-8", "application/json", "text/plain; charset=utf-8"
_ANSWER_SECONDS = 20.0
_DOWNLOAD_SECONDS = 120.0
_CHUNK = 65536


@dataclass(frozen=True)
class _Sources:
    settings: "Settings"
    statuses: Callable[[], Mapping[str, Status]]
    health: Callable[[], dict[str, Any]]
    page: StatusPage
    reports: ReportProcess

    def overview(self) -> dict[str, Any]:
        """Like `status --json`. It has no members until the service has stored them once."""
        statuses = self.statuses()
        members = [statuses[spec.id] for spec in self.settings.members if spec.id in statuses]
        return {"site": self.settings.site, "members": members, "agent": self.health()}


@contextmanager
def status_server(
    settings: "Settings",
    config_path: Path,
    statuses: Callable[[], Mapping[str, Status]],
    health: Callable[[], dict[str, Any]],
    readings: Readings | None = None,
) -> Iterator[None]:
    """Serves on the address of [web], from threads that call `statuses`, `health` and `readings`."""
    assert settings.web is not None
    host, port = settings.web.host.strip("[]"), settings.web.port
    reports = ReportProcess(config_path)
    sources = _Sources(
        settings, statuses, health, StatusPage(settings.site, settings.members, readings), reports
    )
    try:
        server = BoundedServer(host, port, partial(_Handler, sources))
    except (OSError, TypeError, ValueError) as error:
        remedies: dict[int | None, str] = {
            errno.EADDRINUSE: "stop the program that has this port, or set another port",
            errno.EACCES: "set a port above 1023",
        }
        remedy = remedies.get(getattr(error, "errno", None), "set host to an address of this machine")
        cause = getattr(error, "strerror", error)
        raise ConfigError(
            f"{config_path}: [web] cannot listen on {host}:{port} ({cause}); {remedy}"
        ) from None
    with server, closing(reports):
        threading.Thread(target=server.serve_forever, args=[0.25], name="web", daemon=True).start()
        log.info("status page at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        try:
            yield
        finally:
            server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    server: BoundedServer
    error_content_type = _TEXT
    error_message_format = "%(code)d %(explain)s\n"

    def __init__(self, sources: _Sources, *connection: Any) -> None:
        self._sources = sources
        super().__init__(*connection)

    def do_GET(self) -> None:
        self.server.allow(self.connection, _ANSWER_SECONDS)
        if not self._host_is_ours():
            self._send(HTTPStatus.FORBIDDEN, _TEXT, b"Open this page as localhost or 127.0.0.1.\n")
            return
        match self.path.partition("?")[0]:
            case "/":
                self._page()
            case "/status.json":
                self._send(HTTPStatus.OK, _JSON, msgspec.json.encode(self._sources.overview()))
            case "/health":
                health = self._sources.health()
                code = HTTPStatus.OK if health["ok"] else HTTPStatus.SERVICE_UNAVAILABLE
                self._send(code, _JSON, msgspec.json.encode(health))
            case "/report":
                self._report()
            case _:
                self._send(HTTPStatus.NOT_FOUND, _TEXT, b"There are /, /status.json, /health and /report.\n")

    def _refuse(self) -> None:
        self._send(HTTPStatus.METHOD_NOT_ALLOWED, _TEXT, b"This page is read-only.\n")

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def version_string(self) -> str:
        return "shm-agent"

    def log_message(self, *_: Any, **__: Any) -> None:
        """A page that refreshes itself would fill the journal."""

    def _host_is_ours(self) -> bool:
        """Another site's page can reach loopback by pointing its own name there, and then sends that name."""
        if not self.server.on_loopback:
            return True
        try:
            name = urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or ""
        except ValueError:
            return False
        web = self._sources.settings.web
        return is_loopback(name) or (web is not None and name == web.host.lower())

    def _page(self) -> None:
        sources, nonce = self._sources, secrets.token_urlsafe()
        page = sources.page.render(sources.statuses(), sources.health(), nonce)
        self._send(HTTPStatus.OK, _HTML, page.encode(), f"; script-src 'nonce-{nonce}'; connect-src 'self'")

    def _report(self) -> None:
        self.server.allow(self.connection, LONGEST_DRAWING + _ANSWER_SECONDS)
        try:
            report = self._sources.reports.open()
        except NoReportError as error:
            self._send(HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, f"{error}\n".encode())
            return
        try:
            self.server.allow(self.connection, _DOWNLOAD_SECONDS)
            size = os.fstat(report).st_size
            self._head(HTTPStatus.OK, _HTML, size)
            if self.command != "HEAD":
                for offset in range(0, size, _CHUNK):
                    self.wfile.write(os.pread(report, _CHUNK, offset))
        finally:
            os.close(report)

    def _send(self, code: HTTPStatus, kind: str, body: bytes, also_allowed: str = "") -> None:
        self._head(code, kind, len(body), also_allowed)
        if self.command != "HEAD":
            self.wfile.write(body)

    def _head(self, code: HTTPStatus, kind: str, length: int, also_allowed: str = "") -> None:
        self.send_response(code)
        for name, value in {
            "Content-Type": kind,
            "Content-Length": str(length),
            "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'{also_allowed}",
            "X-Content-Type-Options": "nosniff",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
            "Allow": "GET, HEAD",
        }.items():
            self.send_header(name, value)
        self.end_headers()
