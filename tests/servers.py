"""Real and scripted servers on loopback, for tests, the fault harness and benchmarks.

Each is a context manager with start, stop, kill and restart, and keeps its port and folder throughout.
"""

import base64
import json
import os
import random
import shutil
import socket
import ssl
import subprocess
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

HOST = "127.0.0.1"
_given_ports = set()
# Linux sends the parent-death signal when the starting *thread* ends, so one lasting thread starts them all.
_launcher = ThreadPoolExecutor(1, "server-launcher")


def free_port():
    """A port below the kernel's ephemeral range, so no outgoing connection takes it during a restart."""
    while True:
        port = random.SystemRandom().randrange(12000, 32000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind((HOST, port))
            if port not in _given_ports:
                _given_ports.add(port)
                return port


def wait_until(predicate, timeout=10.0, what="a condition"):
    """Poll until `predicate` gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := predicate()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.02)
    return result


def find_binary(name, package):
    """The path of a program, or a skip that says how to install it."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        import pytest

        pytest.skip(f"needs {name}: sudo apt-get install {package}")
    return path


def make_certificates(folder):
    """A new authority, and what it signed: paths ca, server_cert, server_key, client_cert and client_key.

    The server's names are localhost and 127.0.0.1. The client's common name is shm-agent.
    """
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    request = [find_binary("openssl", "openssl"), "req", "-x509", "-nodes", "-days", "30"]
    request += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for name, subject, options in (
        ("ca", "test authority", ["-addext", "keyUsage=keyCertSign"]),
        ("server", "localhost", [*signed, "-addext", f"subjectAltName=DNS:localhost,IP:{HOST}"]),
        ("client", "shm-agent", signed),
    ):
        files = ["-subj", f"/CN={subject}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
        subprocess.run([*request, *files, *options], cwd=folder, check=True, capture_output=True)
    return SimpleNamespace(
        ca=folder / "ca.crt",
        **{f"{name}_cert": folder / f"{name}.crt" for name in ("server", "client")},
        **{f"{name}_key": folder / f"{name}.key" for name in ("server", "client")},
    )


def _fetch(url, data=None, headers=None, ca=None):
    handlers = [urllib.request.ProxyHandler({})]
    if ca:
        handlers.append(urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=ca)))
    request = urllib.request.Request(url, data, headers or {})
    try:
        with urllib.request.build_opener(*handlers).open(request, timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class _Server:
    host = HOST

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def restart(self):
        self.stop()
        self.start()


class _Process(_Server):
    def __init__(self, folder, port):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = port or free_port()
        self.log = self.folder / f"{type(self).__name__.lower()}.log"
        self.process = None

    def start(self):
        if self.process and self.process.poll() is None:
            return
        guard = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []
        with self.log.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.process = _launcher.submit(subprocess.Popen, guard + self.command, **streams).result()
        try:
            wait_until(self._listens, 60, f"{self.command[0]} to listen")
        except BaseException:
            self.kill()
            raise

    def stop(self):
        """Shut down in good order, which saves the server's state."""
        if self.process:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(20)
        self.kill()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _listens(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.command[0]} ended:\n{self.log.read_text()[-2000:]}")
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


class Mosquitto(_Process):
    """`users` maps names to passwords, `tls` comes from make_certificates, `extra` is config lines."""

    def __init__(
        self, folder, *, persistence=False, extra="", users=None, tls=None, client_certs=False, port=None
    ):
        binary = find_binary("mosquitto", "mosquitto")
        super().__init__(folder, port)
        # As root it would become another user, which loses the folder and the parent-death signal.
        lines = ["user root"] if os.geteuid() == 0 else []
        lines += [f"listener {self.port} {HOST}", f"allow_anonymous {str(not users).lower()}"]
        if persistence:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
            passwords.chmod(0o600)
            subprocess.run([find_binary("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if tls:
            lines += [f"cafile {tls.ca}", f"certfile {tls.server_cert}", f"keyfile {tls.server_key}"]
        if client_certs:
            lines += ["require_certificate true", "use_identity_as_username true"]
        self.config = self.folder / "mosquitto.conf"
        self.config.write_text("\n".join([*lines, extra, ""]))
        self.command = [binary, "-c", str(self.config)]


class InfluxDB(_Process):
    """InfluxDB 1.x. `auth` is the admin's (name, password), and `tls` comes from make_certificates."""

    def __init__(self, folder, *, auth=None, tls=None, port=None):
        binary = find_binary("influxd", "influxdb")
        super().__init__(folder, port)
        self.auth, self.tls = auth, tls
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.port}"
        lines = ["reporting-disabled = true", "reporting-enabled = false"]
        lines += [f'bind-address = "{HOST}:{free_port()}"', "[monitor]", "store-enabled = false"]
        lines += ["[meta]", f'dir = "{self.folder}/meta"']
        lines += ["[data]", f'dir = "{self.folder}/data"', f'wal-dir = "{self.folder}/wal"']
        lines += ["[http]", f'bind-address = "{HOST}:{self.port}"', "log-enabled = false"]
        lines += [f"auth-enabled = {str(bool(auth)).lower()}"]
        if tls:
            lines += ["https-enabled = true", f'https-certificate = "{tls.server_cert}"']
            lines += [f'https-private-key = "{tls.server_key}"']
        config = self.folder / "influxdb.conf"
        config.write_text("\n".join([*lines, ""]))
        self.command = [binary, "run", "-config", str(config)]

    def start(self):
        is_new = not (self.folder / "meta").exists()
        super().start()
        if self.auth and is_new:
            name, password = self.auth
            self.query("", f"CREATE USER \"{name}\" WITH PASSWORD '{password}' WITH ALL PRIVILEGES")

    def create_database(self, name):
        self.query("", f"CREATE DATABASE {json.dumps(name, ensure_ascii=False)}")

    def query(self, database, q):
        """The rows of an InfluxQL query, with their GROUP BY tags, and `time` in nanoseconds."""
        login = self.auth and {
            "Authorization": f"Basic {base64.b64encode(':'.join(self.auth).encode()).decode()}"
        }
        form = urllib.parse.urlencode({"db": database, "q": q, "epoch": "ns"}).encode()
        status, text = _fetch(f"{self.url}/query", form, login, self.tls and self.tls.ca)
        if status != 200 or any("error" in result for result in json.loads(text)["results"]):
            raise RuntimeError(f"{q}: {status} {text}")
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for result in json.loads(text)["results"]
            for series in result.get("series", [])
            for values in series.get("values", [])
        ]


class VictoriaMetrics(_Process):
    """A real server for /api/v2/write. It names a series MEASUREMENT_FIELD."""

    def __init__(self, folder, *, port=None):
        binary = find_binary("victoria-metrics", "victoria-metrics")
        super().__init__(folder, port)
        self.url = f"http://{HOST}:{self.port}"
        self.command = [binary, f"-httpListenAddr={HOST}:{self.port}", "-retentionPeriod=100y"]
        self.command += [f"-storageDataPath={self.folder}/data", "-memory.allowedBytes=64MB"]

    def export(self, name):
        """Each series of that name, as {"metric": tags, "values": [...], "timestamps": [ms, ...]}."""
        _fetch(f"{self.url}/internal/force_flush")
        _, text = _fetch(f"{self.url}/api/v1/export?" + urllib.parse.urlencode({"match[]": name}))
        return [json.loads(series) for series in text.splitlines()]


@dataclass
class Reply:
    """One scripted answer, after `delay` seconds. Status 0 hangs up without a word."""

    status: int = 204
    body: str | bytes = ""
    headers: dict = field(default_factory=dict)
    delay: float = 0.0


class Webhook(_Server):
    """Plays `script` (statuses or Replies, one for each request; extend it at any time), then accepts.

    `requests` holds all that came (method, path, headers, body, monotonic time), `accepted` those given 2xx.
    """

    def __init__(self, script=(), *, tls=None, port=None):
        self.script = deque(script)
        self.requests, self.accepted = [], []
        self.port, self.tls = port or free_port(), tls
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.port}"
        self._server = None

    @property
    def apprise_url(self):
        return f"json://{HOST}:{self.port}/hook"

    @property
    def messages(self):
        """The accepted JSON bodies. Apprise's have title, message and type."""
        return [json.loads(request.body) for request in self.accepted]

    def start(self):
        if self._server:
            return
        self._server = ThreadingHTTPServer((HOST, self.port), _Handler)
        self._server.owner, self._server.stopped = self, threading.Event()
        if self.tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.tls.server_cert, self.tls.server_key)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        if server := self._server:
            self._server = None
            server.stopped.set()
            server.shutdown()
            server.server_close()

    kill = stop

    def answer(self, request, stopped):
        reply = self.script.popleft() if self.script else self._unscripted(request)
        reply = Reply(reply) if isinstance(reply, int) else reply
        if stopped.wait(reply.delay):
            return Reply(0)
        return self._accept(request, reply) if 200 <= reply.status < 300 else reply

    def _unscripted(self, request):
        return Reply(200)

    def _accept(self, request, reply):
        self.accepted.append(request)
        return reply


class ScriptedInflux(Webhook):
    """A write endpoint for both APIs that plays `script`, and records accepted points in `lines`.

    After the script, `judge(lines)` may give a status or Reply. What is accepted goes on to the
    server at the URL `forward`, if there is one, and then that server's answer counts.
    """

    def __init__(self, script=(), *, forward=None, judge=None, tls=None, port=None):
        super().__init__(script, tls=tls, port=port)
        self.forward, self.judge = forward, judge

    @property
    def lines(self):
        writes = [request for request in self.accepted if "/write?" in request.path]
        return [line for request in writes for line in request.body.decode().split("\n")]

    def _unscripted(self, request):
        return (self.judge and self.judge(request.body.decode().split("\n"))) or Reply()

    def _accept(self, request, reply):
        if self.forward:
            headers = {key: request.headers.get(key, "") for key in ("Authorization", "Content-Type")}
            try:
                reply = Reply(*_fetch(self.forward + request.path, request.body, headers))
            except OSError:
                reply = Reply(502)
        return super()._accept(request, reply) if reply.status < 300 else reply


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        length = int(self.headers.get("Content-Length", 0))
        with suppress(OSError):  # The client may be killed, or give up, at any moment.
            if len(body := self.rfile.read(length)) < length:
                return
            request = SimpleNamespace(
                method=self.command, path=self.path, headers=self.headers, body=body, time=time.monotonic()
            )
            self.server.owner.requests.append(request)
            reply = self.server.owner.answer(request, self.server.stopped)
            if reply.status:
                content = reply.body.encode() if isinstance(reply.body, str) else reply.body
                self.send_response(reply.status)
                for name, value in {"Content-Length": len(content), **reply.headers}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(content)

    do_GET = do_POST

    def log_message(self, *_):
        pass
