"""Simulated power cuts: what was written to the state folder and not synced is lost, wholly or in part."""

import shutil
import subprocess
from pathlib import Path

from tests.servers import find_binary

SECTOR = 512


def build_library(folder):
    """The path of power_cut.c, compiled for LD_PRELOAD."""
    library = Path(folder) / "power_cut.so"
    source = Path(__file__).with_name("power_cut.c")
    subprocess.run([find_binary("gcc", "gcc"), "-shared", "-fPIC", "-O", "-o", library, source], check=True)
    return library


class Disk:
    """The disk under a state folder. `env` is for a process that has the library loaded."""

    def __init__(self, state_dir):
        self._folder = Path(state_dir).resolve()
        self._synced = self._folder.with_name("synced")
        self._folder.mkdir(exist_ok=True)
        self._synced.mkdir()
        self.env = {"POWER_FOLDER": str(self._folder), "POWER_DISK": str(self._synced)}
        self._settle({path.name: path.read_bytes() for path in self._folder.iterdir()})

    def stop_at(self, moment):
        """Kill the process before its next sync (1), after it (2), before the one after (3), and so on."""
        (self._synced / "stop").unlink(missing_ok=True)
        if moment:
            (self._synced / "stop").symlink_to(str(moment))

    def cut(self, chance, share=0.0):
        """Once the process is dead. Each sector, length and name that was not synced survives by `share`."""

        def either(old, new):
            return new if old == new or chance.random() < share else old

        def content(path):
            copy = self._synced / f"{path.stat().st_ino}.data"
            old, new = copy.read_bytes() if copy.exists() else b"", path.read_bytes()
            size = either(len(old), len(new))
            old, new = old.ljust(size, b"\0"), new + old[len(new) :]
            return b"".join(
                either(old[at : at + SECTOR], new[at : at + SECTOR]) for at in range(0, size, SECTOR)
            )[:size]

        listing = (line.split(" ", 1) for line in (self._synced / "names").read_text().splitlines())
        before = {name: self._synced / f"{inode}.link" for inode, name in listing}
        now = {path.name: path for path in self._folder.iterdir()}
        paths = {name: either(before.get(name), now.get(name)) for name in sorted(before | now)}
        self._settle({name: content(path) for name, path in paths.items() if path})

    def _settle(self, files):
        for folder in (self._folder, self._synced):
            shutil.rmtree(folder)
            folder.mkdir()
        listing = ""
        for name, content in files.items():
            (path := self._folder / name).write_bytes(content)
            inode = path.stat().st_ino
            (self._synced / f"{inode}.data").write_bytes(content)
            (self._synced / f"{inode}.link").hardlink_to(path)
            listing += f"{inode} {name}\n"
        (self._synced / "names").write_text(listing)
