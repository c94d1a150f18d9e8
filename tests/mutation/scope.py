"""What `make mutants` changes, and which tests may catch it."""

from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]


def _files(*patterns, but=()):
    found = (path for pattern in patterns for path in sorted(_ROOT.glob(pattern)))
    return [path.relative_to(_ROOT).as_posix() for path in found if path.stem not in but]


def _named(folder, names):
    return [f"{folder}/{name}.py" for name in names.split()]


SOURCES = [
    *_files("shm_agent/record/*.py", "shm_agent/monitor/*.py", "shm_agent/site/*.py", but=["__init__"]),
    *_named("shm_agent/common", "findings proof spans statements thresholds"),
    *_named("shm_agent/agent", "actions card importing roster saving site_runner statements verification"),
]
"""The code that decides what is recorded, damage, findings, verdicts and commits. New files of the three
whole folders join by themselves."""

TESTS = [
    *_files(
        *(f"tests/{folder}/test_*.py" for folder in ("record", "monitor", "site")),
        but=["test_any_history", "test_histories"],
    ),
    *_named("tests/agent", "test_changed_meaning"),
    *_named("tests/common", "test_proof test_spans test_statements"),
    *_named("tests/agent", "test_actions test_card test_roster test_site_runner_commits test_statements"),
    *_named(
        "tests/agent",
        "test_cards test_crossings test_explain test_site_runner test_undo test_upkeep test_verification",
    ),
]
"""The random histories are too slow to be run for each mutant."""


def can_catch(test):
    """Not one that needs a server or starts another process, which a fork would share or not reach."""
    return {"mosquitto", "influxdb"}.isdisjoint(
        test.fixturenames
    ) and "command" not in test.function.__code__.co_names
