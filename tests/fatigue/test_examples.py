import doctest
from pathlib import Path


def test_examples_in_the_manual():
    page = (Path(__file__).parents[2] / "docs/reference/counting.md").read_text(encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(page.replace("```", ""), {}, "counting.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 0) == (0, True)
