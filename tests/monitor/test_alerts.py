"""Each alert is raised once, under a key of its own."""

import msgspec
import pytest

from shm_agent.common.records import Alert, Event
from shm_agent.monitor.alerts import AlertRules
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.verdict import NO_DATA

LIMITS = MonitorSettings()


class Told:
    def __init__(self):
        self.alerts = []
        self.announcer = AlertRules(self.alerts)

    def __call__(self, method, *arguments):
        """The alerts of one call, made after a restart."""
        self.alerts.clear()
        self.announcer = AlertRules(self.alerts, msgspec.to_builtins(self.announcer.state))
        getattr(self.announcer, method)(*arguments)
        return list(self.alerts)

    def keys(self, *call):
        return [alert.key for alert in self(*call)]


@pytest.fixture
def told():
    return Told()


def status(verdict, time=5.0, reason="why"):
    return {"verdict": verdict, "time": time, "reasons": [reason], "damage": 0.2, "lower_bound": False}


def details(verdict):
    return {"verdict": verdict, "reasons": ["why"], "damage": 0.2, "lower_bound": False}


def test_a_damage_level_is_raised_again_only_after_a_recount_has_undone_it(told):
    assert told("damage", 1.0, 0.299, 7, LIMITS) == []
    message = "Damage 0.300 has reached the warning level of 0.3."
    figures = {"damage": 0.3, "threshold": 0.3, "samples": 8}
    assert told("damage", 2.0, 0.3, 8, LIMITS) == [
        Alert("warning", "damage", "warning", 2.0, message, figures)
    ]
    assert told.keys("damage", 3.0, 0.5, 9, LIMITS) == ["critical"]
    for fallen, keys in [(0.495, []), (0.494, ["critical-2"]), (0.1, ["warning-2", "critical-3"])]:
        told("damage_is_now", fallen, LIMITS)
        assert told.keys("damage", 4.0, 0.5, 9, LIMITS) == keys


def test_a_glitch_is_told_when_it_begins_when_it_lasts_and_when_it_is_over(told):
    what = {"fault": "spike"}
    for number, time in ((1, 10.0), (2, 1e6)):
        key = f"spike-{number}"
        assert told("fault", "spike", time) == [
            Alert(key, "fault", "warning", time, "Sensor fault: a spike.", what)
        ]
        message, lasting = "Sensor fault that goes on: a spike.", what | {"lasting": True}
        assert told("fault", "spike", time + 2, True) == [
            Alert(f"{key}-lasting", "fault", "warning", time + 2, message, lasting)
        ]
        assert told("fault", "spike", time + 1, True) == told("sound_data", time + 2.5, {}) == []
        assert told("sound_data", time + 3, {"spike": 0.0}) == []
        assert told("sound_data", time + 2.6, {}) == [
            Alert(key, "recovery", "info", time + 2.6, "The sensor has recovered from a spike.", what)
        ]
        assert told.announcer.active_faults == []


def test_a_fault_that_keeps_coming_back_takes_ever_longer_to_recover(told):
    time = 100.0
    for probation in (0, 60, 240, 960, 3840, 15_360, 21_600, 21_600):
        assert len(told("fault", "silent", time, True)) == 1
        assert told("sound_data", time + probation, {}) == []
        assert len(told("sound_data", time + probation + 0.1, {})) == 1
        time += 86_399
    told("fault", "silent", time + 1)
    assert told.keys("sound_data", time + 1.1, {}) == ["silent-9"]


@pytest.mark.parametrize(("cause", "keys"), [("silent", []), ("clipping", []), ("spike", ["gap-1"])])
def test_a_gap_that_another_fault_explains_is_no_news(told, cause, keys):
    told("fault", cause, 1.0)
    assert told.announcer.active_faults == [cause]
    assert told.keys("fault", "gap", 2.0) == keys
    assert told.keys("fault", "step", 2.0) == ["step-1"]


def test_an_event_is_told_once_for_each_verdict(told):
    event = Event(3, 10.0, 20.0, 0.1, 0.05, faults=["gap"], routine=True)
    figures = {"event": 3, "start": 10.0, "end": 20.0, "damage_added": 0.05, "faults": ["gap"]}
    for verdict, key, level, routine in [
        ("reuse", "3-reuse", "info", True),
        ("replace", "3-replace-1", "critical", False),
        ("reuse", "3-reuse-2", "info", False),
    ]:
        message = f"Event 3 added 0.050 damage. Verdict: {verdict}."
        said = figures | details(verdict) | {"routine": routine}
        assert told("event", event, status(verdict)) == [Alert(key, "event", level, 20.0, message, said)]
        assert told("event", event, status(verdict)) == told("verdict", status(verdict), True) == []
    told("verdict", status("replace"), True)
    for routine in (True, False):
        (alert,) = told("event", Event(4, 30.0, 40.0, 0.1, routine=routine), status("replace"))
        assert alert.details["routine"] == routine


def test_the_first_verdict_is_news_only_if_something_is_wrong(told):
    assert told("verdict", status("insufficient-data", None, NO_DATA), True) == []
    assert told("verdict", status("reuse"), True) == []
    assert told("verdict", status("inspect", None), False) == [
        Alert("1", "verdict", "warning", 0.0, "The verdict is now inspect.", details("inspect"))
    ]
    assert told.keys("verdict", status("reuse"), True) == ["2"]


def test_only_the_step_from_inspect_to_reuse_waits_for_an_hour(told):
    for verdict, time, keys in [
        ("inspect", 1000, ["1"]),
        ("reuse", 4599, []),
        ("reuse", 4600, ["2"]),
        ("inspect", 4601, ["3"]),
        ("insufficient-data", 4602, ["4"]),
        ("reuse", 4603, ["5"]),
    ]:
        assert told.keys("verdict", status(verdict, time), False) == keys


def test_a_verdict_that_was_forgotten_is_told_once_whatever_it_is(told):
    told("forget_verdict")
    assert [told.keys("verdict", status("reuse"), True) for _ in range(2)] == [["1"], []]
