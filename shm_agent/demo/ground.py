"""Ground accelerations for the demo, in m/s² at the sensors' rate."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Floats

RATE = 100
GRAVITY = 9.80665
_LONGEST_RECORD = 400.0
_LARGEST_STEP = 0.05
_MOST_VALUES = 1_000_000
_AFTERSHOCK = 0.6  # of the main shock's peak acceleration


@dataclass(frozen=True)
class Earthquake:
    main_shock: Floats
    aftershock: Floats
    record: str | None = None
    """The name of the file that it comes from."""


def synthetic() -> Earthquake:
    return Earthquake(_filtered_noise(seconds=36, seed=7), _AFTERSHOCK * _filtered_noise(seconds=20, seed=11))


def recorded(path: Path) -> Earthquake:
    """A PEER .AT2 record, with a weaker and mirrored copy of itself as the aftershock."""
    values, step = _read(path)
    # Differences of the velocity average over each new step, so nothing faster is folded in.
    velocity = np.concatenate([[0.0], np.cumsum(GRAVITY * values * step)])
    times = np.arange(len(velocity)) * step
    shock = RATE * np.diff(np.interp(np.arange(0, times[-1], 1 / RATE), times, velocity))
    return Earthquake(shock, -_AFTERSHOCK * shock, path.name.encode(errors="replace").decode())


def _filtered_noise(seconds: int, seed: int) -> Floats:
    """White noise through the soil filter of Kanai and Tajimi and a high-pass, with a peak of 1 m/s²."""
    count = seconds * RATE
    frequency = np.fft.rfftfreq(count, 1 / RATE)
    soil, slow, damping = 1j * frequency / 1.8, 1j * frequency / 0.4, 0.6
    gain = (1 + 2 * damping * soil) / (1 + 2 * damping * soil + soil**2)
    gain *= slow**2 / (1 + 2 * damping * slow + slow**2)
    # Unlike the newer generators, this one is promised to give the same numbers in every numpy.
    noise = np.random.RandomState(seed).standard_normal(count)
    elapsed = np.arange(count) / count
    envelope = np.minimum(elapsed / 0.12, 1) ** 2 * np.exp(-7 * np.maximum(elapsed - 0.45, 0))
    motion = envelope * np.fft.irfft(gain * np.fft.rfft(noise), count)
    return np.asarray(motion / np.abs(motion).max())


def _read(path: Path) -> tuple[Floats, float]:
    from shm_agent.ingest.files import open_table

    def refusal(problem: str) -> FileError:
        return FileError(f"{path}: {problem}. Give --record a whole PEER .AT2 file of accelerations in g")

    try:
        table = open_table(path)
    except FileError as error:
        raise FileError(f"{error}. --record takes only a PEER .AT2 file, headed by NPTS and DT") from None
    if table.summary.format != "PEER record":
        raise refusal("has no NPTS and DT in its fourth line")
    column, step = table.columns[0], table.steps.get(1, 0.0)
    if (column.unit or "g") != "g" or column.name in ("velocity", "displacement"):
        raise refusal(f"holds {column.label}")
    if not 0 < step <= _LARGEST_STEP:
        raise refusal(f"has DT = {step:g} s, which must be above 0 and at most {_LARGEST_STEP} s")
    chunks, count = [np.empty(0)], 0
    for (chunk,) in table.read_as_written([column]):
        chunks.append(chunk)
        count += len(chunk)
        if count * step > _LONGEST_RECORD or count > _MOST_VALUES:
            raise FileError(
                f"{path}: is longer than {_LONGEST_RECORD:.0f} s or {_MOST_VALUES:,} values, "
                "which is the most that the demo plays. Choose a shorter record"
            )
    values = np.concatenate(chunks)
    if len(bad := np.flatnonzero(~(np.abs(values) < 10))):
        raise refusal(f"value {bad[0] + 1:,} is no number, or is 10 g or more")
    if mismatch := next((notice for notice in table.summary.notices if "header states" in notice), None):
        raise refusal(mismatch)
    if count * step < 1 or np.ptp(values) < 1e-6:
        raise refusal("holds less than a second of motion")
    return values, step
