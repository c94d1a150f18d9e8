import io
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from rich.console import Console
from rich.live import Live

from shm_agent.agent.overview import overview
from shm_agent.demo import frame, ground
from shm_agent.demo.display import Display
from shm_agent.demo.sandbox import isolate_environment
from shm_agent.settings import load_settings
from tests.agents import brace, command, write_config
from tests.report.sites import Report
from tests.servers import Webhook, wait_until
from tests.signals import saxey_damage


def processes_in(folder):
    """The ids of the processes whose working directory is `folder`."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink() == folder:
                found.append(int(process.name))
    return found


def start_demo(folder, **environment):
    """It runs in `folder`, as do all its children, and keeps its temporary files in a folder within."""
    (folder / "temporary").mkdir()
    return subprocess.Popen(
        [sys.executable, "-m", "shm_agent", "demo"],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "temporary"), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    )


def test_the_demo_earns_four_verdicts_and_touches_no_real_site(tmp_path, influxdb):
    influxdb.create_database("demo_run")
    with Webhook() as people:
        demo = start_demo(
            tmp_path,
            SHM_INFLUX__URL=influxdb.url,
            SHM_INFLUX__DATABASE="demo_run",
            SHM_SITE="real",
            shm_state_dir=str(tmp_path / "real-state"),
            SHM_CONFIG=str(tmp_path / "real.toml"),
            SHM_MQTT__PORT=str(people.port),
            SHM_NOTIFY__URLS=people.apprise_url,
            SHM_DEFAULTS__REPLACE_AT="9",
        )
        try:
            output, errors = demo.communicate(timeout=180)
        finally:
            demo.kill()
    assert (demo.returncode, errors, people.requests) == (0, "", [])
    assert not processes_in(tmp_path)
    left = sorted(path.name for path in tmp_path.rglob("*"))
    assert left == ["demo-report.html", "demo-report.json", "temporary"]
    assert "Verified." in Report(tmp_path / "demo-report.html").opening
    assert "\x1b" not in output
    for expected in ("warning level", "critical level", "in InfluxDB", str(tmp_path / "demo-report.html")):
        assert expected in output

    report = Report(tmp_path / "demo-report.html")
    due = {name: member["verdict"] for name, member in report.members.items() if member["verdict"] != "reuse"}
    assert due == dict.fromkeys(["L1-north", "L1-north-b"], "replace") | {
        "L2-north": "insufficient-data",
        "L1-south": "inspect",
    }
    assert sum(member["estimated"] for member in report.members.values()) == 6
    assert "showed no motion" in report.text["L2-north"]
    before, after = output.split("that it had kept")
    assert re.search(r"L2-south: .*insufficient-data", before)
    assert re.search(r"L2-south: .*reuse", after)
    assert "Simulated data" in report.opening
    assert "Hysteresis" in report.text["L1-north"]
    assert {member["events"] for name, member in report.members.items() if name != "L2-north"} == {2}
    readings = frame.simulate(ground.synthetic()).readings
    filled = saxey_damage(readings["L2-south"], 3200)
    assert report.members["L2-south"]["damage"] == pytest.approx(filled, rel=1e-3)
    damage = 0.15 + saxey_damage(readings["L1-north"], 2000)
    assert report.members["L1-north"]["damage"] == pytest.approx(damage, rel=1e-3)
    query = "SELECT last(damage) FROM shm_member WHERE site = 'demo' AND member = 'L1-north'"
    assert influxdb.query("demo_run", query)[0]["last"] == pytest.approx(damage, rel=1e-3)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_an_interrupted_demo_leaves_nothing(tmp_path, number):
    with start_demo(tmp_path) as demo:
        try:
            wait_until(
                lambda: len(processes_in(tmp_path)) == 4, 120, "the demo, supervisor, agent and broker"
            )
        finally:
            os.killpg(demo.pid, number)
        _, errors = demo.communicate(timeout=30)
    wait_until(lambda: not processes_in(tmp_path))
    assert demo.returncode != 0
    assert "Traceback" not in errors
    assert [path.name for path in tmp_path.rglob("*")] == ["temporary"]


def test_a_config_lends_only_its_influx(tmp_path, monkeypatch):
    monkeypatch.setattr(
        os, "environ", {"SHM_INFLUX__TOKEN": "secret", "CREDENTIALS_DIRECTORY": str(tmp_path)}
    )
    influx = {"url": "http://127.0.0.1:1", "org": "o", "bucket": "b", "ca_file": "ca.crt", "verify": False}
    (tmp_path / "notify.urls").write_text("json://127.0.0.1:1/people")
    real = load_settings(write_config(tmp_path / "real", [brace("a")], influx=influx))
    assert real.notify.urls
    isolate_environment(real.influx)
    demo = load_settings(write_config(tmp_path / "demo", [brace("b")]))
    assert demo.influx.model_dump() == real.influx.model_dump()
    assert not demo.notify.urls


@pytest.mark.parametrize(
    ("option", "message"), [("--record", "cannot be read"), ("-o", "there is no folder")]
)
def test_a_mistake_is_refused_before_anything_starts(tmp_path, option, message):
    done = command("demo", option, tmp_path / "absent" / "file.html")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_terminal_shows_the_table_rising_under_the_alerts(tmp_path):
    (status,) = overview(load_settings(write_config(tmp_path, [brace("a")])))["members"]
    console = Console(file=io.StringIO(), force_terminal=True, force_interactive=True, _environ={}, width=80)
    with Live(console=console, auto_refresh=False) as live:
        screen = Display(console, live)
        screen.progress("main shock", "1 of 2 s", [status | {"damage": 0.1}])
        screen.alert({"level": "warning", "member": "a", "message": "[bold]reached"})
        screen.progress("main shock", "2 of 2 s", [status | {"damage": 0.4}])
    shown = console.file.getvalue()
    assert shown.index("0.10000") < shown.index("a: [bold]reached") < shown.index("0.40000")
