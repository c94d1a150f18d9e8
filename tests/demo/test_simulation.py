import numpy as np
import pytest

from shm_agent.agent.assessment import assess
from shm_agent.common.errors import FileError
from shm_agent.common.samples import Block
from shm_agent.demo import frame, ground
from shm_agent.demo.ground import RATE
from shm_agent.settings import load_settings
from tests.agents import write_config
from tests.shared import shared_file
from tests.signals import START, saxey_damage

NEW_STYLE, OLD_STYLE = "NPTS= {count}, DT= {step} SEC", "{count} {step} NPTS, DT"
SINE = 0.2 * np.sin(2 * np.pi * 1.5 * np.arange(2000) * 0.005)


def record(folder, values=SINE, style=NEW_STYLE, step=".0050", count=None, what="ACCELERATION IN UNITS OF G"):
    lines = ["PEER NGA", "A test", what, style.format(count=count or len(values), step=step)]
    lines += ["".join(f"{value:15.6E}" for value in values[at : at + 5]) for at in range(0, len(values), 5)]
    (path := folder / "motion.AT2").write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("style", [NEW_STYLE, OLD_STYLE])
def test_a_record_is_read_in_g_and_resampled(tmp_path, style):
    shock = ground.recorded(record(tmp_path, style=style)).main_shock
    expected = 0.2 * 9.80665 * np.sin(2 * np.pi * 1.5 * (np.arange(len(shock)) / RATE + 0.0025))
    assert len(shock) == pytest.approx(10 * RATE, abs=1)
    assert shock == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ({"count": 3000}, "states 3000 values"),
        ({"step": ".0000"}, "DT = 0"),
        ({"what": "VELOCITY TIME SERIES IN UNITS OF CM/S"}, 'holds "velocity"'),
        ({"values": np.append(SINE, np.nan)}, "value 2,001 is no number"),
        ({"values": 981 * SINE}, "10 g or more"),
        ({"values": 0 * SINE}, "less than a second of motion"),
        ({"values": SINE[:0]}, "less than a second of motion"),
        ({"values": np.tile(SINE, 5), "step": ".0500"}, "longer than 400 s"),
        ({"style": "no header"}, "NPTS and DT"),
    ],
)
def test_a_bad_record_is_refused(tmp_path, flaw, message):
    with pytest.raises(FileError, match=message):
        ground.recorded(record(tmp_path, **flaw))


def test_the_oscillator_meets_the_textbook_while_elastic():
    """At resonance the amplitude is the static deflection over twice the damping ratio."""
    frequency, push = 2 * np.pi / 0.45, 1e-3
    deformation, _ = frame.respond(push * np.sin(frequency * np.arange(30 * RATE) / RATE))
    assert deformation[-500:].max() == pytest.approx(0.35 * push / frequency**2 / (2 * 0.04), rel=0.02)


@pytest.mark.parametrize("name", [None, "RSN6_IMPVALL.I_I-ELC180.AT2", "NIS090.AT2"])
def test_any_motion_earns_each_verdict(name, tmp_path):
    simulation = frame.simulate(ground.recorded(shared_file(f"data/{name}")) if name else ground.synthetic())
    assert saxey_damage(simulation.readings["L1-north"], 2000) == pytest.approx(0.4, rel=0.03)
    settings = load_settings(write_config(tmp_path, frame.member_tables()))
    rows = (
        {member: Block(simulation.readings[member][at * RATE :][:RATE], START + at, 1 / RATE)}
        for second in range(len(simulation.phases))
        for member, at in simulation.due(second)
    )
    verdicts = {status["id"]: status["verdict"] for status in assess(settings, rows)}
    shown = [verdicts[member] for member in ("L1-north", "L1-north-b", "L1-south", "L2-north", "L2-south")]
    assert shown == ["replace", "replace", "inspect", "insufficient-data", "reuse"]
