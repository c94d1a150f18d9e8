"""What `make mutants` changes, and which tests may catch it."""

SOURCES = [
    f"shm_agent/{folder}/{name}.py"
    for folder, names in {
        "monitor": "verdict ledger findings counter history alerts upkeep life snapshot",
        "agent": "site_runner actions",
        "site": "review waivers blindness member_in_shaking",
    }.items()
    for name in names.split()
]
"""The code that decides damage, doubts, verdicts and commits."""

TESTS = ["tests/decisions"]
"""Quick, and without servers or threads, so that their process can be forked."""
