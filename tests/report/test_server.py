import json
import os
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

import pytest

from shm_agent.agent.overview import overview
from shm_agent.common.errors import ConfigError
from shm_agent.report import bounded_server, report_process
from shm_agent.report.server import status_server
from shm_agent.settings import load_settings
from shm_agent.settings.sections import WebSettings
from tests.agents import Agent, Client, brace, native, write_config
from tests.servers import HOST, Webhook, free_port, wait_until
from tests.signals import earthquake

HEALTHY = {"ok": True, "time": 0.0, "problems": []}


def get(port, path, method="GET", **headers):
    connection = HTTPConnection(HOST, port, timeout=120)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
    finally:
        connection.close()


@contextmanager
def serving(config, health=HEALTHY, port=None, drawn_from=None):
    web = WebSettings(port=port or free_port())
    settings = load_settings(config).model_copy(update={"web": web})
    statuses = {status["id"]: status for status in overview(settings)["members"]}
    with status_server(settings, drawn_from or config, lambda: statuses, lambda: health):
        yield web.port


@pytest.fixture
def children(monkeypatch, tmp_path):
    """The processes that are started. Their temporary files go to the folder `temporary`."""
    started, start = [], subprocess.Popen

    def record(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", record)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return started


def test_routes_only_read(site_config):
    health = dict(HEALTHY)
    with serving(site_config, health) as port:
        members = json.loads(get(port, "/status.json?x=1").text)["members"]
        assert members == overview(load_settings(site_config))["members"]
        policy = get(port, "/").headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy
        assert get(port, "/health", "HEAD").status == 200
        health |= {"ok": False, "problems": ["MQTT: <refused>"]}
        assert get(port, "/health").status == 503
        assert "MQTT: &lt;refused&gt;" in get(port, "/").text
        assert get(port, "/../agent.toml").status == 404
        assert {get(port, "/", method).status for method in ("POST", "PUT", "DELETE")} == {405}


def test_on_loopback_only_its_own_names_are_answered(site_config):
    ours = ("localhost:9000", "LOCALHOST", "127.0.0.1", "[::1]:80")
    others = ("site.example", "localhost.site.example", "127.0.0.1.site.example", "[")
    with serving(site_config) as port:
        assert {get(port, "/status.json", Host=name).status for name in ours} == {200}
        assert {get(port, "/status.json", Host=name).status for name in others} == {403}


def test_a_port_in_use_names_the_remedy(site_config):
    with (
        serving(site_config) as port,
        pytest.raises(ConfigError, match=rf"\[web\].*:{port}.*set another port"),
        serving(site_config, port=port),
    ):
        pass


def test_idle_connections_are_bounded_and_dropped(site_config, monkeypatch):
    monkeypatch.setattr(bounded_server, "MOST_CONNECTIONS", 2)
    monkeypatch.setattr(bounded_server, "REQUEST_SECONDS", 1.0)
    with serving(site_config) as port, ExitStack() as stack:
        *idle, extra = (stack.enter_context(socket.create_connection((HOST, port), 30)) for _ in range(3))
        assert extra.recv(100).startswith(b"HTTP/1.0 503")
        assert [connection.recv(100) for connection in idle] == [b"", b""]

        def answers():
            with suppress(OSError):
                return get(port, "/health").status == 200

        wait_until(answers)


def test_one_humble_child_draws_for_all_who_wait(site_config, children, tmp_path):
    with serving(site_config) as port, ThreadPoolExecutor(3) as pool:
        answers = [pool.submit(get, port, "/report") for _ in range(3)]
        wait_until(lambda: children and os.getpriority(os.PRIO_PROCESS, children[0].pid) == 19)
        assert get(port, "/health").status == 200
        (text,) = {answer.result().text for answer in answers}
        assert "Hysteresis" in text
        assert text.endswith("</html>")
        assert len(children) == 1
        assert not list((tmp_path / "temporary").iterdir())


def test_stopping_ends_the_child(site_config, children, tmp_path):
    with serving(site_config) as port, socket.create_connection((HOST, port)) as connection:
        connection.sendall(b"GET /report HTTP/1.0\r\n\r\n")
        wait_until(lambda: children)
    assert children[0].poll() == -9
    assert not list((tmp_path / "temporary").iterdir())


def test_a_failure_is_logged_and_tried_again_later(site_config, children, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(report_process, "FRESH_FOR", 0.0)
    with serving(site_config, drawn_from=tmp_path / "absent.toml") as port:
        answers = [get(port, "/report") for _ in range(2)]
    assert [answer.status for answer in answers] == [503, 503]
    assert len(children) == 2
    assert "absent.toml" in caplog.text
    assert "absent.toml" not in answers[0].text


def test_the_real_service_serves_no_secret_and_loads_no_plotting(tmp_path):
    port, broker, secret = free_port(), free_port(), "hush-1234"
    with Webhook([401] * 50) as refusing:
        influx = {"url": refusing.url, "database": "shm", "username": "agent", "password": secret}
        tables = {"mqtt": {"embedded": True, "port": broker}, "web": {"port": port}, "influx": influx}
        config = write_config(
            tmp_path,
            [brace("a"), brace("unheard")],
            notify={"urls": [f"{refusing.apprise_url}/{secret}"]},
            **tables,
        )
        with Agent(config) as agent, Client(broker) as client:
            client.publish("sensors/a", native(earthquake()))
            agent.wait_for("a", samples=5000)
            wait_until(lambda: json.loads(get(port, "/health").text)["problems"])
            answers = {path: get(port, path) for path in ("/", "/status.json", "/health", "/report")}
            assert "matplotlib" not in Path(f"/proc/{agent.process.pid}/maps").read_text()
            assert agent.stop() == 0
    assert {answer.status for answer in answers.values()} == {200}
    assert 'class="minute' in answers["/"].text
    assert "No reading has come" in answers["/"].text
    for expected in ("5,000 samples counted", "Not verified.", "Earthquakes: 1"):
        assert expected in answers["/report"].text
    assert not any(secret in answer.text for answer in answers.values())
