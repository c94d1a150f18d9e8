"""A kernel's running state, as one numpy record that is saved by field name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = NDArray[np.void]
"""An array of one record."""


def layout(*names: str) -> np.dtype[np.void]:
    """Every field is a float: counts stay exact to 2⁵³, and flags are 0 or 1."""
    return np.dtype([(name, np.float64) for name in names], align=True)


def new_record(dtype: np.dtype[np.void], *values: Mapping[str, float]) -> Record:
    """A record of zeros, filled from each mapping in turn."""
    record = np.zeros(1, dtype)
    for mapping in values:
        for name, value in mapping.items():
            record[name] = value
    return record


def fields_of(record: Record) -> dict[str, Any]:
    """Without those that are zero, as in a new record: the state goes to the SD card at every commit."""
    return {name: value for name, value in zip(record.dtype.names or (), record.item(), strict=True) if value}
