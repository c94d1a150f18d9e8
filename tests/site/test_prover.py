"""One member's proof from shakings, watches and statements that are written out by hand."""

from dataclasses import replace

import pytest

from shm_agent.common.findings import Finding
from shm_agent.common.proof import Assumed, Case, Unwatched
from shm_agent.common.records import Event, Fault
from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.common.statements import Answered, Statement, Statements
from shm_agent.monitor.monitor import Monitor
from shm_agent.monitor.plan import Period, Plan
from shm_agent.monitor.sensor_feed import SensorFeed, Uncounted
from shm_agent.monitor.setup import Setup
from shm_agent.site.config_history import Posting
from shm_agent.site.prover import Prover, Tenure, answers_to, tenure_of, wear_ratio
from shm_agent.site.shakings import Answer, Shaking, Shakings
from shm_agent.site.watch import Shifts, Watch
from tests.monitor.hand import member, setup

SENSOR = setup()
READER = Setup.of(replace(member("e"), estimated_from="a", margin=1.5), SENSOR.settings)
GAP = Finding("coverage", "failed", 105, 110, "gap")
NAMED = Answered(105, 110, "gap", earthquake=True)
FOR_EVER = Tenure()


def monitor(*events, own=SENSOR):
    """Each event is a start, an end and a damage."""
    one = Monitor(SensorFeed(SENSOR), Plan(Period(own, SENSOR)), own.settings)
    for number, (start, end, damage) in enumerate(events, 1):
        one.shelves.events.put(Event(number, start, end, 0.0, damage, open=False))
    return one


def shaking(*findings, start=100, matters=True, sensor="a", declared=False, offset=0.0, **answer):
    answers = {sensor: Answer(list(findings), **answer)}
    return Shaking(start, start, start + 20, matters, declared, {"a": offset}, answers)


def watch(*holes, first=0, newest=1000, shook=(), just_begun=False):
    return Watch(first, newest, list(holes), list(shook), False, just_begun)


def inspection(*answers, number=1, of="a", at=2000, **more):
    return Statement(number, "inspect", of, at, answers=list(answers), **more)


def proved(*known, of=None, own=None, other=None, tenure=FOR_EVER, offset=0.0):
    """`known` are shakings and statements. `own` and `other` are the watches of the sensors "a" and "b"."""
    shakings, own = Shakings(Shelf()), own or watch()
    for each in known:
        if isinstance(each, Shaking):
            shakings.put(each)
    statements = Statements(each for each in known if isinstance(each, Statement))
    shifts = Shifts([("a", own), *([("b", other)] if other else [])])
    return Prover(of or monitor(), tenure, statements, shakings).prove(own, shifts, offset)


def doubts(*known, **more):
    return [case.doubts for case in proved(*known, **more).cases]


def test_with_nothing_on_file_the_evidence_for_an_earthquake_is_missing():
    (case,) = proved(shaking(sensor="b"), shaking(GAP, start=200, sensor="b", matters=False)).cases
    assert case == Case(100, 120, [Finding("on-file", "untested", 100, 120, "absent")], True, 100)
    assert case.evidence == "missing"


def test_there_is_no_cap_on_doubts_and_they_are_in_the_order_of_time():
    cases = proved(*(shaking(GAP, start=100 * n, matters=n % 2 == 1) for n in range(70, 0, -1))).cases
    assert [(c.start, c.earthquake, c.doubts) for c in cases] == [
        (100 * n, n % 2 == 1, ["gap"]) for n in range(1, 71)
    ]


def test_a_case_holds_its_own_events_on_the_sensors_clock_and_names_the_largest():
    one = monitor((140, 149.9, 0.8), (150, 155, 0.1), (160, 170, 0.2), (170.1, 180, 0.4))
    (case,) = proved(shaking(offset=50), of=one).cases
    assert (case.event, case.recorded, case.damage, case.evidence) == (
        3,
        True,
        pytest.approx(0.3),
        "measured",
    )
    for tenure, damage in ((Tenure(since=105), 0.2), (Tenure(until=109), 0.1)):
        assert proved(shaking(offset=50), of=one, tenure=tenure).cases[0].damage == damage


@pytest.mark.parametrize(
    ("since", "until", "answers"), [(117.9, 999, True), (118, 999, False), (0, 100, True), (0, 99.9, False)]
)
def test_a_member_answers_for_what_shook_while_it_stood_there(since, until, answers):
    assert doubts(shaking(GAP), tenure=Tenure(since, until)) == [["gap"]] * answers


def test_a_tenure_runs_from_one_replacement_to_the_next():
    said = Statements([Statement(1, "replace", "a", 500), Statement(2, "replace", "a", 300)])
    tenures = [tenure_of(monitor(), Posting(SENSOR.config, 50), said, back) for back in range(3)]
    assert tenures == [(500, ALWAYS, 1), (300, 500, 2), (NEVER, 300, 0)]


@pytest.mark.parametrize("excuse", ["states_prior", "inherited"])
@pytest.mark.parametrize(("own", "first", "since"), [(SENSOR, 80, 50), (SENSOR, 20, 20), (READER, 20, 50)])
def test_a_stated_prior_damage_stands_for_the_time_before_the_joining_and_the_first_sample(
    excuse, own, first, since
):
    one = monitor(own=own)
    one.history.counter.state.seen = first, 1000
    assert tenure_of(one, Posting(SENSOR.config, 50, **{excuse: True}), Statements()) == Tenure(since)


def test_the_wear_of_another_member_is_that_of_the_worst_size_of_cycle_with_its_margin():
    assert wear_ratio(member(), replace(member(yield_length="500 mm"), margin=1.5)) == pytest.approx(6)
    # A range r does r/0.2 on this curve, and (r/0.2)² on the other. They are tried from 0.008 to 0.06.
    linear = member(curve={"measure": "range", "life": "cycles", "terms": [[0.2, -1.0]]})
    assert (wear_ratio(member(), linear), wear_ratio(linear, member())) == pytest.approx((25, 0.3))


def test_a_member_without_a_sensor_takes_added_damage_in_proportion_to_its_own():
    filled = Finding("partner-fill", "passed", 105, 106, "gap", added=0.01)
    found = shaking(filled, Finding("coverage", "failed", 110, 115, "gap", estimate=0.3), damage=0.15)
    for events, ratio in (([(100, 120, 0.3)], 2), ([], 1.5)):
        (case,) = proved(found, of=monitor(*events, own=READER)).cases
        assert (case.added, case.estimate) == pytest.approx((0.01 * ratio, 0.3 * ratio))
    (case,) = proved(found, inspection(Answered(110, 115, "gap", True))).cases
    assert (case.added, case.estimate, case.evidence) == (pytest.approx(0.01), None, "inspected")


@pytest.mark.parametrize(
    ("named", "settles"),
    [
        (NAMED, True),
        (Answered(105, 110, "silent", True), True),
        (Answered(105, 110, "dead", True), False),
        (Answered(105, 110, "gap", False), False),
        (Answered(105, 110, None, True), False),
        (Answered(105.05, 109.95, "gap", True), True),
        (Answered(105.2, 110, "gap", True), False),
        (Answered(105, 109.8, "gap", True), False),
        (Answered(5, 10, "gap", True), False),
    ],
)
def test_an_inspection_answers_a_finding_only_as_it_was_known_in_kind_time_and_severity(named, settles):
    (case,) = proved(shaking(GAP), inspection(Answered(900, 910, "gap"), named, number=7)).cases
    assert (case.findings[0].settled_by, case.evidence) == (
        (7, "inspected") if settles else (None, "missing")
    )


def test_an_inspection_names_each_open_finding_as_far_as_it_lies_in_the_case():
    long, bound = (
        Finding("coverage", "failed", 0, 999, "gap"),
        Finding("tare", "passed", 101, 102, "step", most_residual=1),
    )
    answered, passed = (
        Finding("alive", "failed", 100, 120, "dead", settled_by=1),
        Finding("alive", "passed", 100, 120),
    )
    named = answers_to(Case(100, 120, [long, bound, answered, passed], True))
    assert named == [Answered(98, 120, "gap", True), Answered(101, 102, "step", True, bound=True)]
    both = shaking(long, bound), shaking(long, start=200)
    assert [[f.settled_by for f in c.findings] for c in proved(*both, inspection(*named)).cases] == [
        [1, 1],
        [None],
    ]


def test_an_inspection_of_a_sensors_member_holds_for_its_readers_unless_it_says_otherwise():
    reader = monitor(own=READER)
    assert doubts(shaking(GAP), inspection(NAMED), of=reader) == [[]]
    assert doubts(shaking(GAP), inspection(NAMED, except_for=["e"]), of=reader) == [["gap"]]
    assert doubts(shaking(GAP), inspection(NAMED, of="e")) == [["gap"]]
    assert doubts(shaking(GAP), inspection(NAMED), Statement(2, "undo", "a", undoes=1)) == [["gap"]]


@pytest.mark.parametrize(
    ("calm", "keys", "expected"),
    [
        ((100, 117), {}, []),
        ((100.1, 200), {}, ["gap"]),
        ((0, 116.9), {}, ["gap"]),
        ((0, 200), {"yielded": True}, ["gap"]),
        ((0, 200), {"declared": True}, ["gap"]),
    ],
)
def test_calm_answers_for_the_step_after_a_gap_and_for_no_earthquake(calm, keys, expected):
    dead = Finding("alive", "failed", 100, 120, "dead")
    assert doubts(shaking(GAP, dead, **keys), Statement(1, "calm", spans=[calm])) == [[*expected, "dead"]]


def test_motion_that_could_not_be_counted_is_a_doubt_until_its_import_is_undone():
    one = monitor()
    one.sensor.note_uncounted(Uncounted(150, 170, "late", imported=1))
    assert proved(of=one, offset=50).cases == [
        Case(100, 120, [Finding("counted", "failed", 100, 120, "late")])
    ]
    assert doubts(Statement(1, "import"), Statement(2, "undo", undoes=1), of=one) == []


def test_what_a_former_sensor_showed_is_kept_by_the_carry():
    one, shown = monitor(), Finding("earlier", "passed", 102, 118, added=0.1)
    one.history.state.lacks_until = 500
    known = shaking(), shaking(start=200), shaking(GAP, start=300, matters=False), shaking(start=501)
    proof = proved(*known, Statement(1, "carry", "a", 500, fixed=[shown]), of=one)
    assert [(case.start, case.doubts, case.added) for case in proof.cases] == [
        (100, [], 0), (102, [], 0.1), (200, ["absent"], 0), (300, [], 0), (501, [], 0),
    ]  # fmt: skip


def test_each_unwatched_span_has_its_excuse_or_none():
    said = Statement(1, "calm", spans=[(300, 400)]), inspection(Answered(600, 700), number=2)
    proof = proved(*said, own=watch((100, 820)), other=watch(newest=179))
    assert proof.unwatched == [
        Unwatched(100, 179, "b"),
        Unwatched(179, 300, None),
        Unwatched(300, 400, "statement 1"),
        Unwatched(400, 600, None),
        Unwatched(600, 700, "statement 2"),
        Unwatched(700, 820, "a"),
    ]
    assert proof.longest_uninspected == 500


@pytest.mark.parametrize(("shook", "excuse"), [((101, 102), None), ((90, 100), "a"), ((110, 120), "a")])
def test_a_short_span_has_no_excuse_if_a_paused_sensor_swung_in_it(shook, excuse):
    assert proved(own=watch((100, 110), shook=[shook])).unwatched == [
        Unwatched(100, 110, excuse, swung=not excuse)
    ]


def test_a_member_answers_for_unwatched_time_from_the_sites_first_sample_within_its_tenure():
    own, other = watch((600, 900), first=300), watch(first=50, newest=100)
    assert proved(own=own, other=other).unwatched == [
        Unwatched(50, 100, "b"),
        Unwatched(100, 300),
        Unwatched(600, 900),
    ]
    assert proved(own=own, other=other, tenure=Tenure(150, 800)).unwatched == [
        Unwatched(150, 300),
        Unwatched(600, 800),
    ]
    assert proved(own=watch(first=300, just_begun=True), other=other).unwatched == []


def test_assumed_damage_stands_until_all_that_it_answered_is_measured():
    said = inspection(NAMED, assumed_damage=0.1, spans=[(100, 120)])
    standing, gapped = [Assumed(1, 110, 0.1, 100)], monitor()
    gapped.shelves.faults.put(Fault(1, "gap", 156, 157))
    assert proved(shaking(), said).assumed == []
    assert proved(shaking(GAP), shaking(start=200), said).assumed == standing
    assert (
        proved(shaking(Finding("partner-fill", "passed", 105, 110, "gap", added=0.01)), said).assumed
        == standing
    )
    assert proved(shaking(), said, of=gapped, offset=50).assumed == standing
    for own in (watch((109, 200)), watch(first=107.1), watch(newest=109.8)):
        assert proved(shaking(), said, own=own).assumed == standing
    for own in (watch((0, 105), (110, 200)), watch(first=107), watch(newest=110)):
        assert proved(shaking(), said, own=own).assumed == []
    assert proved(shaking(GAP), said, of=monitor(own=READER)).assumed[0].damage == pytest.approx(0.15)
    assert proved(shaking(GAP), said, tenure=Tenure(500)).assumed == []


@pytest.mark.parametrize(
    ("at", "number", "holds"), [(499, 9, 0), (500, 4, 0), (500, 6, 1), (900, 1, 1), (901, 1, 0)]
)
def test_an_inspection_that_answers_nothing_is_of_the_member_that_stood_there_then(at, number, holds):
    said = inspection(at=at, number=number, assumed_damage=0.1, of_everything=True)
    proof = proved(said, tenure=Tenure(500, 900, 5))
    assert (proof.assumed, proof.inspected_until) == (
        ([Assumed(number, at, 0.1)], at) if holds else ([], NEVER)
    )


def test_an_inspection_answers_for_data_that_ends_in_motion_only_while_it_ends_there():
    said = inspection(Answered(110, 110, "unfinished", True), assumed_damage=0.1)
    proofs = [proved(said, own=watch(newest=newest)) for newest in (110, 111)]
    assert [(each.end_is_inspected, each.assumed_damage) for each in proofs] == [(True, 0.1), (False, 0)]
    assert proofs[0].inspected_until == NEVER


def test_a_warning_stands_until_the_sensor_recovers_or_is_inspected():
    warned = shaking(Finding("partner-share", "failed", 100, 120, "mismatch", minor=True), GAP, matters=False)
    recovered = shaking(Finding("recovered", "passed", 200, 220), start=200, matters=False)
    assert proved(warned).warnings == ["mismatch"]
    assert proved(warned, recovered).warnings == proved(warned, inspection(NAMED)).warnings == []


def test_the_last_gust_that_a_hole_hides_stands_for_the_others_in_it_but_for_no_earthquake():
    hole = Finding("coverage", "failed", 150, 900, "gap")
    before = shaking(GAP, matters=False)
    gusts = [shaking(hole, start=start, matters=False) for start in (200, 300, 500, 600)]
    one = monitor()
    one.history.counter.state.seen = 0.0, 1000.0
    cases = proved(before, *gusts, shaking(hole, start=400), of=one).cases
    assert [(case.start, case.doubts) for case in cases] == [(start, ["gap"]) for start in (100, 400, 600)]
    calm = Statement(1, "calm", spans=[(590, 630)])
    cases = proved(*gusts, calm, of=one).cases
    assert [(case.start, case.doubts) for case in cases] == [(500, ["gap"]), (600, [])]


def test_a_member_that_was_never_heard_has_one_case_for_all_gusts():
    gusts = [
        shaking(Finding("coverage", "failed", start - 20, start + 20, "silent"), start=start, matters=False)
        for start in (200, 300, 400)
    ]
    assert [(case.start, case.doubts) for case in proved(*gusts).cases] == [(400, ["silent"])]
