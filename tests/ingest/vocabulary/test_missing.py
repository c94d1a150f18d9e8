import math

import numpy as np
import pytest

from shm_agent.ingest.vocabulary.missing import MissingValues, QualityFlag, is_quality_name


def kept(values, own=(), size=None, kind=list):
    missing, result = MissingValues(own), []
    for start in range(0, len(values), size or len(values)):
        block = kind([float(value) for value in values[start : start + (size or len(values))]])
        missing.blank(block)
        result += [None if math.isnan(value) else value for value in block]
    return result


@pytest.mark.parametrize("size", [1, 2, None])
@pytest.mark.parametrize("kind", [list, np.array])
@pytest.mark.parametrize(
    "placeholder", [-999, -999.9999, -99.9998, 7999, 8190, -32768, 6553.5, 9.9e37, float(np.float32(-9999.9))]
)
def test_a_placeholder_is_no_reading_however_the_series_is_cut(placeholder, kind, size):
    values = [placeholder, 25, *[placeholder] * 40, 25.1]
    assert kept(values, size=size, kind=kind) == [None, 25, *[None] * 40, 25.1]


@pytest.mark.parametrize("size", [1, None])
def test_a_signal_may_pass_through_a_placeholder_or_rest_on_it(size):
    values = [-900, -950, *[-999] * 40, -1050]
    assert kept(values, size=size) == values
    assert kept([0, 99.99, -99.9, 1000, 100], size=size) == [0, 99.99, -99.9, 1000, 100]


def test_a_sensors_own_values_are_missing_even_among_their_like():
    assert kept([0.1, 0, -1, 0.2], own=[0, "-1"], kind=np.array) == [0.1, None, None, 0.2]
    assert MissingValues(["E-04"]).is_word(" e-04")
    assert not MissingValues().is_word("E-04")


@pytest.mark.parametrize(
    ("name", "is_stated", "flags", "bad"),
    [
        ("quality", False, [192, 0, 24, 192], [0, 1, 1, 0]),
        ("quality", False, [87, 100, 40], [0, 0, 0]),
        ("StatusCode", False, [0, 0x80310000, "0x40900000", {"Symbol": "BadTimeout"}], [0, 1, 1, 1]),
        ("status", False, ["alarm", "no error", "not ok", "sensor fault", 3, False], [0, 0, 1, 1, 0, 0]),
        ("Quality", False, ["StatusBadNotConnected (0x808A0000)", "StatusGood (0x0)"], [1, 0]),
        ("error", False, ["0.5", 1, 0.98], [0, 0, 0]),
        ("valid", False, [1, 0, "false"], [0, 1, 1]),
        ("error", False, [False, True, 0.02, None], [0, 1, 0, 0]),
        ("health", True, ["OK", "drifting", 0, 4, True, False], [0, 1, 0, 1, 0, 1]),
    ],
)
def test_quality_flags(name, is_stated, flags, bad):
    assert is_quality_name(name) != is_stated
    assert list(map(QualityFlag(name, is_stated=is_stated).is_bad, flags)) == bad
