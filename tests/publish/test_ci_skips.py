import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
IN_A_TEST = """
import pytest
from tests.servers import find_binary

def test_program():
    find_binary("no-such-program", "its-package")

def test_other_skip():
    pytest.skip("another reason")
"""


@pytest.mark.parametrize(
    ("ci", "options", "summary"), [("true", ["-n1"], "1 failed, 1 skipped"), ("", [], "2 skipped")]
)
def test_a_missing_program_fails_only_in_ci(ci, options, summary, tmp_path):
    (tmp_path / "test_it.py").write_text(IN_A_TEST)
    environment = os.environ | {"CI": ci, "PYTHONPATH": str(ROOT), "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", "-p", "tests.conftest", "-q", "-ra", *options]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert summary in result.stdout
    assert "sudo apt-get install its-package" in result.stdout
    assert result.returncode == (1 if ci else 0)
