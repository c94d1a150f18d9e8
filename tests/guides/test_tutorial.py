"""The tutorial's commands, taken from the page and run in one shell, under a root folder of their own."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.servers import Webhook, find_binary, free_port
from tests.signals import saxey_damage

REPOSITORY = Path(__file__).parents[2]
PAGE = (REPOSITORY / "docs/guides/tutorial.md").read_text()
STEPS = range(3, 10)
# For what steps 1 and 2 leave on a Pi. tests/deploy/test_install.py runs the installer itself.
STAND_INS = r"""
set -euo pipefail
sudo() { "$@"; }
install() { local words="$*"; command install ${words/-o mosquitto -g mosquitto/}; }
shm-agent() { "$PYTHON" -m shm_agent "$@"; }
start() {
    "${@:2}" >"$ROOT/$2.log" 2>&1 &
    until grep -qs "$1" "$ROOT/$2.log"; do kill -0 $! || { cat "$ROOT/$2.log"; exit 1; }; sleep 0.1; done
    disown
}
systemctl() {
    case "$*" in
        "restart mosquitto") start running mosquitto -c "$ROOT/etc/mosquitto/mosquitto.conf" ;;
        "enable --now shm-agent") start "online: " shm-agent run ;;
        *) exit 1 ;;
    esac
}
"""


def script(replacements):
    steps = dict(re.findall(r"^## (\d+)\. (.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL))
    boxes = {step: re.findall(r"```sh\n(.*?)```", steps[str(step)], re.DOTALL) for step in STEPS}
    text = "".join(f"echo '== step'\n{''.join(boxes[step])}" for step in STEPS)
    assert all(old in text for old in replacements)
    return re.sub("|".join(map(re.escape, replacements)), lambda old: replacements[old[0]], text)


def prepare_pi(root, port):
    """Returns the checkout. The broker's files get paths under `root`, and listen on loopback."""
    checkout, etc = root / "home/shm-agent", root / "etc"
    shutil.copytree(REPOSITORY / "deploy", checkout / "deploy")
    for folder in ("shm-agent/credentials", "mosquitto/conf.d"):
        (etc / folder).mkdir(parents=True)
    shipped = checkout / "deploy/mosquitto/shm.conf"
    text, found = re.subn(r"(?m)^listener 1883$", f"listener {port} 127.0.0.1", shipped.read_text())
    assert found == 1
    shipped.write_text(text.replace("/etc/", f"{etc}/"))
    (etc / "mosquitto/mosquitto.conf").write_text(
        "user root\n" * (os.geteuid() == 0)
        + f"persistence_location {root}/\ninclude_dir {etc}/mosquitto/conf.d\n"
    )
    return checkout


def test_the_tutorial_leads_to_a_verdict_and_an_alert(tmp_path):
    assert f"steps {STEPS[0]} to {STEPS[-1]}" in PAGE
    port, programs = free_port(), Path(find_binary("mosquitto", "mosquitto")).parent
    find_binary("openssl", "openssl")
    checkout = prepare_pi(tmp_path, port)
    env = os.environ | {
        "ROOT": str(tmp_path),
        "HOME": str(checkout.parent),
        "PATH": f"{os.environ['PATH']}:{programs}",
        "PYTHON": sys.executable,
        "PYTHONPATH": str(REPOSITORY),
        "SHM_CONFIG": str(tmp_path / "etc/shm-agent/agent.toml"),
        "CREDENTIALS_DIRECTORY": str(tmp_path / "etc/shm-agent/credentials"),
    }
    with Webhook() as hook, (tmp_path / "output").open("w") as output:
        replacements = {
            "/etc/": f"{tmp_path}/etc/",
            "/opt/shm-agent/current/bin/python": sys.executable,
            "port = 1883": f"port = {port}",
            "127.0.0.1:1883": f"127.0.0.1:{port}",
            "mailtos://NAME:PASSWORD@example.org": hook.apprise_url,
        }
        text = f"{STAND_INS}{script(replacements)}shm-agent status --json >status.json\n"
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        shell = subprocess.Popen(["bash", "-c", text], cwd=checkout, env=env, process_group=0, **streams)
        try:
            shell.wait(400)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = (tmp_path / "output").read_text()
    assert shell.returncode == 0, printed

    shown = dict(zip(STEPS, printed.split("== step\n")[1:], strict=True))
    assert re.search(r"L1-north.*\b(9\d|100)(\.\d+)? Hz", shown[5], re.DOTALL), shown[5]
    assert "ok" in shown[6]
    assert "reuse" in shown[7], shown[7]
    assert "replace" in shown[8], shown[8]
    (shaken,) = json.loads((checkout / "report.json").read_text())["members"]
    time = np.arange(0, 12, 0.01)
    played = 65 * np.sin(np.pi * time / 12) ** 2 * np.sin(3 * np.pi * time)
    assert shaken["damage"] == pytest.approx(saxey_damage(played, 2400), rel=0.1)
    assert shaken["verdict"] == "replace"
    assert "test" in hook.messages[0]["title"].lower()
    assert any("replace" in message["title"] for message in hook.messages[1:])
    (renewed,) = json.loads((checkout / "status.json").read_text())["members"]
    assert (renewed["installation"], renewed["damage"]) == (2, 0)
