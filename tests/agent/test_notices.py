"""What people are told, and what they are spared."""

import msgspec

from shm_agent.agent.notice_batcher import NoticeBatcher


def alert(kind, member="a", **details):
    return {"kind": kind, "member": member, "level": "warning", "message": f"{kind} {details}.", **details}


def status(name, verdict="reuse", faults=()):
    fields = {"damage": 0.1, "lower_bound": False, "indicative": False, "reasons": ["Why."], "reserve": 0.1}
    return {"id": name, "verdict": verdict, "active_faults": list(faults), **fields}


def heard(batcher, start, end, shaking=False):
    return [notice for now in range(start, end) if (notice := batcher.due(shaking, now))]


def test_gusts_and_passing_faults_reach_nobody():
    batcher = NoticeBatcher("lab")
    batcher.add(alert("event", verdict="reuse", routine=True), True)
    for fault in ("gap", "spike"):
        batcher.add(alert("fault", fault=fault), True)
        batcher.add(alert("recovery", fault=fault), True)
    assert heard(batcher, 0, 4000) == []


def test_a_lasting_fault_and_its_recovery_are_told_and_hum_only_once():
    batcher, counts = NoticeBatcher("lab"), []
    for hour, kind in enumerate(["fault", "recovery"] * 2):
        for details in ({"fault": "silent"}, {"fault": "invalid", "lasting": True}, {"fault": "hum"}):
            batcher.add(alert(kind, **details), True)
        (notice,) = heard(batcher, 4000 * hour, 4000 * hour + 100)
        counts.append(len(notice.body.splitlines()))
    assert counts == [3, 2, 2, 2]


def test_a_doubt_in_a_gust_is_told_only_if_it_stays():
    batcher = NoticeBatcher("lab")
    for start, lifted in ((0, True), (1000, False)):
        batcher.add(alert("event", "b", verdict="reuse", routine=True), True)
        batcher.add(alert("verdict", verdict="insufficient-data"), True)
        assert heard(batcher, start, start + 25) == []
        if lifted:
            batcher.add(alert("verdict", verdict="reuse"), True)
        assert len(notices := heard(batcher, start + 25, start + 100)) == (not lifted)
    assert notices[0].verdicts == {"a": [notices[0].body]}


def test_a_verdict_that_a_gust_changes_is_told_at_once():
    batcher = NoticeBatcher("lab")
    batcher.add(alert("event", verdict="inspect", routine=True), True)
    assert len(heard(batcher, 0, 1)) == 1


def test_an_earthquake_is_told_once_and_a_later_change_again_across_a_restart():
    batcher, statuses = NoticeBatcher("lab"), [status("a", "replace"), status("b")]
    batcher.add(alert("verdict", verdict="replace"), True)
    assert heard(batcher, 0, 30, shaking=True) == []
    notice = batcher.summary(1, 0, 30, statuses)
    assert (notice.title, notice.level) == ("lab: shaking, 1 replace, 1 reuse", "critical")
    assert notice.body.splitlines()[1:] == notice.verdicts["a"] + notice.verdicts["b"]
    batcher = NoticeBatcher("lab", msgspec.to_builtins(batcher.state))
    batcher.add(alert("verdict", verdict="replace"), True)
    assert (heard(batcher, 30, 200), batcher.summary(1, 0, 30, statuses)) == ([], None)
    batcher.add(alert("verdict", "b", verdict="insufficient-data"), True)
    assert len(heard(batcher, 200, 201)) == 1


def test_the_periodic_summary_keeps_its_pace_across_a_restart_and_owns_up_to_trouble():
    statuses = [status("a"), status("b")]
    batcher = NoticeBatcher("lab", None, 600, lambda: statuses)
    assert heard(batcher, 0, 400) == []
    batcher = NoticeBatcher("lab", msgspec.to_builtins(batcher.state), 600, lambda: statuses)
    assert [notice.title for notice in heard(batcher, 0, 300)] == ["lab: all is well, 2 reuse"]
    batcher.add(alert("fault", fault="silent"), True)
    statuses[0] = status("a", faults=["silent"])
    _, summary = heard(batcher, 300, 900)
    assert (summary.title, "a has a silent sensor." in summary.body) == (
        "lab: needs attention, 2 reuse",
        True,
    )


def test_lines_stored_by_the_first_format_still_go_out():
    saved = {"lines": [{"text": "a: Old.", "level": "info", "urgent": True}], "restless": {"a": "reuse"}}
    assert [notice.body for notice in heard(NoticeBatcher("lab", saved), 0, 1)] == ["a: Old."]
