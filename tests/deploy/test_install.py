"""deploy/install.sh, really run under a root of its own, on the packages that the tests run on."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.agents import brace, write_config
from tests.servers import find_binary

REPOSITORY = Path(__file__).parents[2]
# Compiling every kernel for every release would take most of a minute, so one small one stands for them.
QUICK_WARM_UP = """
import numba

@numba.njit(cache=True)
def small_kernel():
    return 1

def warm_up(like):
    small_kernel()
"""


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def files_in(*folders):
    return {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}


class Machine:
    def __init__(self, folder):
        self.root, self.checkout = folder / "root", folder / "check out"
        self.etc, self.state = self.root / "etc/shm-agent", self.root / "var/lib/shm-agent"
        for name in ("shm_agent", "systemd", "deploy"):
            shutil.copytree(REPOSITORY / name, self.checkout / name, ignore=lambda *_: ["__pycache__"])
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(REPOSITORY / name, self.checkout)
        (self.checkout / "constraints.txt").touch()
        # pip, setuptools and every dependency come from PYTHONPATH, so nothing is fetched or unpacked.
        self.python = script(
            folder / "python",
            f'[ "$2" = venv ] && set -- "$@" --without-pip\nexec "{sys.executable}" "$@"',
        )
        packages = folder / "packages"
        packages.mkdir()
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if "shm_agent" not in entry.name:
                (packages / entry.name).symlink_to(entry)
        self.env = os.environ | {"PYTHONPATH": str(packages), "PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1"}
        self.env |= {"PIP_NO_BUILD_ISOLATION": "0", "PIP_NO_COMPILE": "0", "PIP_IGNORE_INSTALLED": "1"}

    def run(self, *words, **env):
        return subprocess.run(
            words, env=self.env | env, cwd=self.checkout.parent, capture_output=True, text=True, check=False
        )

    def install(self, *options, **env):
        installer = self.checkout / "deploy/install.sh"
        return self.run(installer, "--root", self.root, "--python", self.python, *options, **env)

    def agent(self, *words):
        return self.run(self.root / "usr/local/bin/shm-agent", *words)

    @property
    def current(self):
        return (self.root / "opt/shm-agent/current").resolve()

    @property
    def releases(self):
        return set((self.root / "opt/shm-agent/releases").iterdir())


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_the_scripts_pass_shellcheck():
    scripts = sorted((REPOSITORY / "deploy").rglob("*.sh"))
    result = subprocess.run(
        [find_binary("shellcheck", "shellcheck"), *scripts], capture_output=True, check=False
    )
    assert (result.returncode, result.stdout) == (0, b"")


def test_a_32_bit_system_and_an_old_python_are_refused_before_anything_is_written(machine, tmp_path):
    result = machine.install("--python", script(tmp_path / "old", "echo Python 3.9.2"))
    assert (result.returncode, "Python 3.9.2, and shm-agent needs 3.11" in result.stderr) == (1, True)
    (tmp_path / "bin").mkdir()
    script(tmp_path / "bin/getconf", "echo 32")
    result = machine.install(PATH=f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    assert (result.returncode, "32-bit, and numba" in result.stderr) == (1, True)
    assert not machine.root.exists()


def test_install_upgrade_and_failed_upgrade(machine, tmp_path):
    monitor = machine.checkout / "shm_agent/monitor/monitor.py"
    monitor.write_text(monitor.read_text() + QUICK_WARM_UP)
    result = machine.install()
    assert result.returncode == 0, result.stderr
    first = machine.current
    assert files_in(machine.etc, machine.state) == {}
    assert (machine.etc / "state").resolve() == machine.state
    for unit in (REPOSITORY / "systemd").iterdir():
        assert (machine.root / "etc/systemd/system" / unit.name).read_text() == unit.read_text()

    influx = {"url": "http://127.0.0.1:8086", "org": "shm", "bucket": "shm"}
    write_config(machine.etc, [brace("north", prior_damage=0.25)], influx=influx)
    (machine.etc / "credentials/influx.token").write_text("secret\n")
    (machine.state / "kept").write_text("ten years of damage")
    before = files_in(machine.etc, machine.state)
    (machine.root / "opt/shm-agent/releases/older").mkdir()

    result = machine.install()
    assert result.returncode == 0, result.stderr
    second = machine.current
    assert machine.releases == {first, second} != {first}
    assert len(list((machine.root / "var/cache/shm-agent/numba").rglob("*small_kernel*.nbc"))) == 1

    monitor.write_text("raise ImportError('a bad release')")
    result = machine.install()
    assert (result.returncode, "former version is still in place" in result.stderr) == (1, True)
    assert "a bad release" in result.stderr
    assert (machine.current, machine.releases) == (second, {first, second})
    assert files_in(machine.etc, machine.state) == before

    result = machine.agent("status", "--json")
    assert [member["damage"] for member in json.loads(result.stdout)["members"]] == [0.25], result.stderr
    other = write_config(tmp_path / "other", [brace("north")], influx=influx)
    assert "needs a token" in machine.agent("run", "--config", other).stderr
