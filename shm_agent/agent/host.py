"""The machine around the service: systemd's notifications, memory and disk."""

import os
import shutil
import socket
from contextlib import suppress
from pathlib import Path


def notify_systemd(message: str) -> None:
    """sd_notify(3). Does nothing outside systemd."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def watchdog_period() -> float | None:
    """The seconds that systemd allows between signs of life."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdigit() else None


def resident_megabytes() -> float | None:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    return None


def free_megabytes(folder: Path) -> float | None:
    with suppress(OSError):
        return shutil.disk_usage(folder).free / 1e6
    return None
