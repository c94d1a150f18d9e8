"""The units, as systemd-analyze judges them."""

import re
import subprocess
from pathlib import Path

from shm_agent.settings.load import CREDENTIALS
from tests.servers import find_binary

UNITS = Path(__file__).parents[2] / "systemd"
SERVICE = UNITS / "shm-agent.service"


def analyze(*words):
    command = [find_binary("systemd-analyze", "systemd"), *words]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def verify(folder, change=lambda text: text):
    for unit in UNITS.iterdir():
        # The program must exist, and it is not installed here.
        text = unit.read_text().replace(
            "ExecStart=/opt/shm-agent/current/bin/shm-agent", "ExecStart=/bin/true"
        )
        (folder / unit.name).write_text(change(text))
    return analyze("verify", "--recursive-errors=no", "--man=no", *folder.iterdir())


def values(key):
    return re.findall(rf"^{key}=(.*)$", SERVICE.read_text(), re.MULTILINE)


def test_the_units_verify_and_a_misspelt_key_would_not(tmp_path):
    result = verify(tmp_path)
    assert result.returncode == 0, result.stderr
    assert verify(tmp_path, lambda text: text.replace("WatchdogSec", "WatchdogSecs")).returncode != 0


def test_exposure_is_at_most_two():
    report = analyze("security", "--offline=true", SERVICE).stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0


def test_the_service_is_watched_restarts_for_ever_and_starts_offline():
    assert (values("Type"), values("Restart"), values("StartLimitIntervalSec")) == (
        ["notify"],
        ["always"],
        ["0"],
    )
    assert values("WatchdogSec")
    assert values("(?:After|Wants|Requires)") == ["network.target"]
    assert not values("(?:DynamicUser|MemoryDenyWriteExecute)")


def test_every_secret_that_the_agent_reads_is_an_optional_credential():
    assert values("LoadCredential") == [f"{name}:/etc/shm-agent/credentials/{name}" for name in CREDENTIALS]
    assert values("SetCredential") == [rf"{name}:\n" for name in CREDENTIALS]
