import doctest
from importlib import import_module
from pathlib import Path

import pytest


@pytest.mark.parametrize("module", ["catalogue", "miner", "rainflow"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(import_module(f"shm_agent.fatigue.{module}"))
    assert (failed, attempted > 0) == (0, True)


def test_examples_in_the_manual():
    page = (Path(__file__).parents[2] / "docs" / "counting.md").read_text(encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(page.replace("```", ""), {}, "counting.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 0) == (0, True)
