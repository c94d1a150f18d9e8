"""The expected values are those of Tinker 2011, Tables 13, 14 and 19, unless they say otherwise."""

import pytest

from shm_agent.common.errors import ShmError
from tests.studies.cli import command, document

KIP_IN2, KIP_PER_INCH = 4448.2216 * 0.0254**2, 4448.2216 / 0.0254
BRACE = {"load": "241kip", "core_length": "96in", "span": "122in"}
SECTION = {"modulus": "2800ksi", "bending_stress": "15ksi", "fibre_distance": "5in"}
TUBES = {"tube_area": "9.58in2", "tube_offset": "2.75in"}


def flags(**values):
    return ["restrainer", *(f"--{key.replace('_', '-')}={value}" for key, value in (BRACE | values).items())]


def rigidities(**values):
    methods = document(*flags(**values))["methods"]
    return [method and method["rigidity_n_m2"] / KIP_IN2 for method in methods.values()]


@pytest.mark.parametrize(
    ("force", "moment", "expected"),
    [(260, 252, [225_000, 460_200, 745_000]), (277, 459, [225_000, 653_400, 794_000])],
)
def test_table_13(force, moment, expected):
    found = rigidities(**SECTION, yield_force=f"{force}kip", end_moment=f"{moment}kip-in")
    # By hand: Δt = 1.3289 in and F = 14.315 kip. The thesis has 449,300.
    assert found == pytest.approx([*expected, 407_500], rel=5e-4)


def test_metric_inputs_and_the_effective_length():
    metric = {"load": "533.8 kN", "core_length": "1524 mm", "span": "1.88 m"}
    assert rigidities(**metric) == [pytest.approx(43_800, rel=1e-3), None, None, None]
    assert rigidities(**metric, effective_length_factor=2)[0] == pytest.approx(4 * 43_800, rel=1e-3)
    text = command(*flags(**metric)).stdout
    assert all(words in text for words in ("kN·m²", "125.6", "needs --yield-force"))


def test_shear_flow():
    result = document(*flags(**SECTION | TUBES | {"fibre_distance": "5.38in"}, wrap_stress="30ksi"))
    assert result["shear_flow_n_per_m"] / KIP_PER_INCH == pytest.approx(12.77, abs=0.005)
    assert "Eq. 75" in result["not_reproduced"][1]


def test_the_table_checks_a_section_and_says_what_is_not_reproduced():
    text = command(*flags(**SECTION, yield_force="260kip", second_moment="223in4")).stdout
    assert [line.split()[0] for line in text.splitlines() if "largest, too weak" in line] == ["Kimura"]
    assert all(words in text for words in ("kip·in²", "does not reproduce", "449,300", "safety factor"))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"load": "241"}, "has no unit"),
        ({"load": "-241kip"}, "not between"),
        ({"span": "90in"}, "shorter than --core-length"),
        ({"end_moment": "252kip-in"}, "also needs --modulus"),
        (SECTION | {"tube_area": "9in2"}, "also needs --tube-offset"),
        (SECTION | TUBES | {"tube_offset": "6in"}, "lies outside"),
        (SECTION | {"fibre_distance": "1mm"}, "more than half"),
        ({"effective_length_factor": "nan"}, "not between"),
    ],
)
def test_a_slip_is_named(values, words):
    with pytest.raises(ShmError, match=words):
        command(*flags(**values))
