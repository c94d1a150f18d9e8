"""Third-party recordings, which lie beside the checkout and are no part of it."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    """The path of `name`, such as "data/brb_PC160.csv". Skips the test when the folder is absent."""
    if not SHARED.is_dir():
        pytest.skip("needs the reference recordings in ../shared")
    return SHARED / name
