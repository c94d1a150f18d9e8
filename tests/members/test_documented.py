import re
import tomllib
from pathlib import Path

import pytest

from shm_agent.members.spec import MemberSpec
from tests.members.examples import member

PAGE = (Path(__file__).resolve().parents[2] / "docs/reference/models.md").read_text(encoding="utf-8")
EXAMPLES = [tomllib.loads(block)["members"][0] for block in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)]


@pytest.mark.parametrize("table", EXAMPLES, ids=lambda table: table["id"])
def test_each_example_starts_without_a_caution_that_it_could_avoid(table):
    built = member(table, topic=None)
    assert ["no high-cycle check" in caution for caution in built.cautions] == [True] * (
        built.kind == "panel"
    )


def test_every_key_is_documented():
    assert [key for key in MemberSpec.model_fields if not re.search(rf"[`\n.]{key}\b", PAGE)] == []
