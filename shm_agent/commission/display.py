"""The results of `check` for a terminal."""

from collections.abc import Iterator

from rich.text import Text

from shm_agent.commission.check import CheckResult
from shm_agent.commission.coverage import PartnerCoverage
from shm_agent.commission.noise import FEWEST_SAMPLES
from shm_agent.commission.observer import SensorCheck
from shm_agent.report.table import plain

_STYLES = {"ok": "green", "warning": "yellow", "failed": "bold red", "skipped": "dim", "note": "cyan"}
_INDENT = " " * 9


def finding_lines(finding: CheckResult) -> Iterator[Text]:
    first, *rest = finding.message.split("\n")
    yield _headed(finding.result, f"{finding.name}: {first}")
    yield from (plain(_INDENT + line) for line in rest)


def sighting_lines(seen: SensorCheck) -> Iterator[Text]:
    result = "failed" if seen.implausible else "warning" if seen.warnings else "ok"
    yield Text("\n") + _headed(result, f"{seen.id} on {seen.topic}")
    yield from (plain(_INDENT + line) for line in _figures(seen))
    yield from (plain(_INDENT + line, "yellow") for line in seen.warnings)


def coverage_lines(coverage: PartnerCoverage) -> Iterator[Text]:
    for member, partner in coverage.without_sensor.items():
        yield _headed("note", f"{member} has no sensor; its damage is estimated from {partner}")
    yield from (_headed("note", limit) for limit in coverage.cannot_be_caught)


def _headed(result: str, text: str) -> Text:
    return Text.assemble((result.ljust(len(_INDENT)), _STYLES[result]), plain(text))


def _figures(seen: SensorCheck) -> Iterator[str]:
    if seen.shape:
        yield f"shape {seen.shape}; messages {seen.messages:,}; samples {seen.samples:,}"
    if seen.reading is None:
        return
    unit = seen.unit
    rate = "unknown" if seen.rate_hz is None else f"{seen.rate_hz:g} Hz"
    noise = f"unknown below {FEWEST_SAMPLES} samples" if seen.noise is None else f"{seen.noise:g} {unit}"
    yield f"rate {rate}; reading {seen.reading:g} {unit}; noise {noise}"
    if seen.suggested_gate is not None:
        yield f'suggested gate = "{seen.suggested_gate:g} {unit}" (now {seen.gate:.3g} {unit})'
