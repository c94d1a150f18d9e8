import logging
import subprocess
import sys
import time
from itertools import product

import pytest

from shm_agent.common.errors import ShmError
from shm_agent.publish import influx
from shm_agent.publish.influx import InfluxSender, write_test_point
from shm_agent.publish.lines import line
from shm_agent.publish.settings import InfluxSettings
from tests.servers import InfluxDB, Reply, ScriptedInflux, VictoriaMetrics, make_certificates, wait_until

LOGINS = {
    "v1": {"database": "shm", "username": "ann", "password": "hunter2", "retention_policy": "year"},
    "v2": {"org": "city", "bucket": "shm", "token": "hunter2"},
}
LINES = [f"m value={number}.0 {number}" for number in range(8)]


@pytest.fixture(params=LOGINS)
def settings(request):
    return lambda url, **more: InfluxSettings(url=url, api=request.param, **LOGINS[request.param], **more)


@pytest.fixture
def send(state):
    def start(settings, lines=LINES):
        for text in lines:
            state.outbox.add("influx", text, key="a", routine=True)
        return state.run(InfluxSender(settings, state.connect))

    return start


@pytest.fixture
def drained(state):
    return lambda: wait_until(lambda: not state.outbox.depth()["influx"], what="an empty outbox")


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


def test_the_request_of_each_api(settings, send, drained):
    with ScriptedInflux() as server:
        config = settings(server.url + "/proxy")
        sender = send(config)
        drained()
    [request] = server.requests
    assert (request.path, request.headers["Authorization"]) == {
        "v1": ("/proxy/write?db=shm&precision=ns&rp=year", "Basic YW5uOmh1bnRlcjI="),
        "v2": ("/proxy/api/v2/write?org=city&bucket=shm&precision=ns", "Token hunter2"),
    }[config.api]
    assert (server.lines, sender.sent, sender.problem) == (LINES, 8, None)


@pytest.mark.parametrize(
    "reply",
    [
        Reply(400, '{"error": "unable to parse"}'),
        Reply(422, '{"message": "partial write: points beyond retention policy dropped=1"}'),
        Reply(500, '{"error": "partial write: field type conflict"}'),
    ],
)
def test_bad_lines_are_set_aside_and_no_batch_is_repeated(reply, settings, send, drained, state):
    bad = {LINES[2], LINES[7]}
    with ScriptedInflux(judge=lambda lines: bad.intersection(lines) and reply) as server:
        sender = send(settings(server.url))
        drained()
    assert server.lines == [text for text in LINES if text not in bad]
    assert {body for (body,) in state.sql.execute("SELECT body FROM outbox_set_aside")} == bad
    assert len({request.body for request in server.requests}) == len(server.requests)
    assert (sender.sent, sender.rejected) == (6, 2)


def test_a_refusal_in_unknown_words_is_the_lines_if_a_flawless_one_passes(settings, send, drained, state):
    with ScriptedInflux(judge=lambda lines: LINES[2] in lines and Reply(400, "no")) as server:
        send(settings(server.url))
        drained()
    assert server.lines == [*LINES[:2], "shm_check ok=1.0", *LINES[3:]]
    assert [refused.entry.body for refused in state.outbox.refused()] == [LINES[2]]


@pytest.mark.usefixtures("hurried")
@pytest.mark.parametrize(
    "reply",
    [
        Reply(400),
        Reply(400, '{"error": "error from wal: wal is shutdown and not accepting writes"}'),
        Reply(422, '{"error": "Adding a new database would exceed limit of 5 databases"}'),
        Reply(500, '{"error": "partial write: engine is closed"}'),
    ],
)
def test_a_server_that_refuses_everything_loses_nothing(reply, settings, send, drained, state):
    with ScriptedInflux(judge=lambda lines: reply) as server:
        sender = send(settings(server.url))
        wait_until(lambda: len(server.requests) > 6 and f"answered {reply.status}" in sender.problem)
        server.judge = None
        drained()
    assert (set(server.lines) - {"shm_check ok=1.0"}, sender.rejected) == (set(LINES), 0)
    wait_until(lambda: sender.problem is None)


@pytest.mark.usefixtures("hurried")
@pytest.mark.parametrize("limit", ["MAX_SERIES_PER_DATABASE", "MAX_VALUES_PER_TAG"])
def test_real_influxdb_at_its_limit_gets_what_it_can_and_the_rest_later(
    limit, tmp_path, monkeypatch, send, drained, state
):
    def count():
        return sum(row["count"] for row in server.query("shm", "SELECT count(value) FROM m"))

    def add(names, times, routine=False):
        with state.outbox.transaction():
            for name, when in product(names, times):
                state.outbox.add("influx", f"m,name={name} value=1.0 {when}", key=name, routine=routine)
        sender.wake()

    monkeypatch.setenv(f"INFLUXDB_DATA_{limit}", "2")
    monkeypatch.setattr(influx, "BATCH", 10)
    with InfluxDB(tmp_path) as server:
        sender = send(InfluxSettings(url=server.url, database="shm"), [])
        add(["a", "b"], [0])
        drained()
        add(["new\\ one", "new\\ two", "a"], range(1, 26))
        add(["new\\ three", "b"], range(1, 26), routine=True)
        wait_until(lambda: state.outbox.depth()["influx"] == 75)
        assert count() == 52
        assert "raise that limit" in sender.problem
        add(["a"], [99])
        wait_until(lambda: count() == 53)
        monkeypatch.delenv(f"INFLUXDB_DATA_{limit}")
        server.restart()
        drained()
        assert (count(), sender.rejected) == (128, 0)
        wait_until(lambda: sender.problem is None)


def test_real_influxdb_takes_old_points_once_its_retention_is_longer(influxdb, send, drained, state):
    influxdb.query("", "CREATE DATABASE short WITH DURATION 1d")
    lines = [line("shm_member", {"member": "a"}, {"damage": 0}, when) for when in (1e-3, 1e9)]
    sender = send(InfluxSettings(url=influxdb.url, database="short"), lines)
    drained()
    # A member that has never sent anything is no problem that anyone could mend here.
    assert [refused.entry.body for refused in state.outbox.refused()] == lines[1:]
    assert "beyond retention" in state.outbox.set_aside_problem()
    influxdb.query("", "ALTER RETENTION POLICY autogen ON short DURATION INF")
    state.outbox.resend()
    sender.wake()
    drained()
    assert [row["time"] for row in influxdb.query("short", "SELECT * FROM shm_member")] == [10**18]


@pytest.mark.usefixtures("hurried")
def test_an_outage_during_a_split_does_not_repeat_the_refused_batch(settings, send, drained):
    with ScriptedInflux([400, 503]) as server:
        send(settings(server.url))
        drained()
    assert [request.body.count(b"m ") for request in server.requests] == [8, 4, 4, 4]
    assert server.lines == LINES


def test_too_large_halves_the_batch_and_sets_only_a_huge_line_aside(settings, send, drained):
    with ScriptedInflux(judge=lambda lines: len("".join(lines)) > 30 and 413) as server:
        sender = send(settings(server.url), [*LINES, f'm text="{"x" * 5000}"'])
        drained()
    assert (server.lines, sender.rejected) == (LINES, 1)


@pytest.mark.usefixtures("hurried")
@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (Reply(401, '{"message": "bad\\u001b secret hunter2"}'), "401 (bad secret ***); check influx."),
        (Reply(403), "right to write"),
        (Reply(404), '"shm"'),
        (Reply(413), "size of a request"),
        (Reply(429, headers={"Retry-After": "soon"}), "429"),
        (Reply(500, '{"error": "timeout"}'), "500 (timeout)"),
        (Reply(502, b"\xff\xfe"), "127.0.0.1"),
        (Reply(0), "without a readable answer"),
        (Reply(200, "<!doctype html><p>Log in"), "not as InfluxDB does"),
        (Reply(400, "Client sent an HTTP request to an HTTPS server."), "http or https"),
    ],
)
def test_trouble_keeps_the_data_and_is_logged_once(reply, words, settings, send, drained, caplog):
    caplog.set_level(logging.INFO)
    with ScriptedInflux([reply] * 2) as server:
        sender = send(settings(server.url), LINES[:1])
        drained()
    assert (len(server.requests), sender.sent, sender.rejected, sender.problem) == (3, 1, 0, None)
    problem, recovery = caplog.messages
    assert words in problem
    assert "recovered" in recovery
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_is_neither_followed_nor_a_success(status, settings):
    with (
        ScriptedInflux() as other,
        ScriptedInflux([Reply(status, headers={"Location": other.url})]) as server,
    ):
        with pytest.raises(ShmError, match="redirect"):
            write_test_point(settings(server.url), "pier-7")
        assert other.requests == []


@pytest.mark.usefixtures("hurried")
def test_retry_after_is_honoured_in_spite_of_wakes(settings, send):
    with ScriptedInflux([Reply(429, headers={"Retry-After": "0.3"})]) as server:
        sender = send(settings(server.url))
        wait_until(lambda: sender.wake() or server.lines)
    assert server.requests[1].time - server.requests[0].time >= 0.3


def test_stop_cuts_our_own_back_off_short_but_not_the_servers(settings, send):
    far = Reply(503, headers={"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"})
    for reply, expected in ((401, LINES), (far, [])):
        with ScriptedInflux([reply]) as server:
            sender = send(settings(server.url))
            wait_until(lambda sender=sender: sender.problem)
            sender.stop(10)
        assert server.lines == expected


def test_stop_returns_while_the_server_hangs(settings, send, state):
    with ScriptedInflux([Reply(delay=600)]) as server:
        sender = send(settings(server.url, timeout=600))
        wait_until(lambda: server.requests)
        sender.stop(0.05)
        assert state.outbox.depth()["influx"] == len(LINES)


def test_a_slow_server_times_out(settings):
    with ScriptedInflux([Reply(delay=600)]) as server, pytest.raises(ShmError, match="no answer within"):
        write_test_point(settings(server.url, timeout=0.1), "pier-7")


@pytest.mark.usefixtures("hurried")
def test_a_returning_server_gets_the_alert_first(settings, send, drained, state):
    server = ScriptedInflux()
    sender = send(settings(server.url))
    assert "Connection refused" in wait_until(lambda: sender.problem)
    state.outbox.add("influx", "alert value=1.0 9")
    time.sleep(0.05)  # A try that began before the alert ends first.
    with server:
        drained()
    assert server.lines == ["alert value=1.0 9", *LINES]


def test_https_is_verified_by_default(settings, certificates, tmp_path):
    with ScriptedInflux(tls=certificates) as server:
        with pytest.raises(ShmError, match="certificate is not trusted"):
            write_test_point(settings(server.url), "pier-7")
        with pytest.raises(ShmError, match=r"absent\.pem is not a readable"):
            write_test_point(settings(server.url, ca_file=tmp_path / "absent.pem"), "pier-7")
        assert server.requests == []
        write_test_point(settings(server.url, ca_file=certificates.ca), "pier-7")
        write_test_point(settings(server.url, verify=False), "pier-7")
    assert [text.split()[0] for text in server.lines] == ["shm_check,site=pier-7"] * 2


def test_real_influxdb_gets_its_database_and_refuses_bad_lines(influxdb, send, drained):
    name = 'pier "7"; DROP DATABASE x'
    sender = send(InfluxSettings(url=influxdb.url, database=name), [*LINES, 'm value="text" 20', "nonsense"])
    drained()
    assert [row["value"] for row in influxdb.query(name, "SELECT value FROM m")] == list(range(8))
    assert (sender.sent, sender.rejected) == (8, 2)


def test_real_influxdb_1_6_under_v2_says_to_use_v1(influxdb):
    with pytest.raises(ShmError, match='use api = "v1"'):
        write_test_point(InfluxSettings(url=influxdb.url, **LOGINS["v2"]), "pier-7")


@pytest.mark.usefixtures("hurried")
def test_creating_the_database_is_tried_once(send, drained):
    missing = Reply(404, '{"error": "database not found: \\"shm\\""}')
    with ScriptedInflux([missing, 403, missing, missing]) as server:
        send(InfluxSettings(url=server.url, database="shm"))
        drained()
    assert [request.path[:6] for request in server.requests] == ["/write", "/query", *["/write"] * 3]


@pytest.mark.usefixtures("hurried")
def test_real_influxdb_with_https_and_a_user_who_may_not_create(tmp_path, certificates, send, drained):
    with InfluxDB(tmp_path, auth=("admin", "secret"), tls=certificates) as server:
        server.query("", "CREATE USER ann WITH PASSWORD 'hünter:2'")
        table = {"url": server.url, "database": "shm", "username": "ann", "ca_file": certificates.ca}
        with pytest.raises(ShmError, match=r"401.*influx\.password"):
            write_test_point(InfluxSettings(**table, password="wrong"), "pier-7")
        sender = send(InfluxSettings(**table, password="hünter:2"))
        assert 'create database "shm"' in wait_until(lambda: sender.problem)
        server.query("", "CREATE DATABASE shm; GRANT WRITE ON shm TO ann")
        drained()
        assert len(server.query("shm", "SELECT value FROM m")) == len(LINES)


def test_v2_against_victoria_metrics(tmp_path, send, drained):
    point = line("shm_member", {"site": 'pier 7, "a=b"'}, {"damage": 0.25}, 1767225600.5)
    with VictoriaMetrics(tmp_path) as server:
        send(InfluxSettings(url=server.url, **LOGINS["v2"]), [point])
        drained()
        [series] = wait_until(lambda: server.export("shm_member_damage"))
    assert series["metric"]["site"] == 'pier 7, "a=b"'
    assert (series["values"], series["timestamps"]) == ([0.25], [1767225600500])


def test_the_service_loads_no_heavy_library_for_v1_and_notifications():
    script = """
import sys
from shm_agent.publish import influx, notify, settings
influx.write_test_point(settings.InfluxSettings(url=sys.argv[1], database="shm"), "pier-7")
notify.check_urls(settings.NotifySettings(urls=["json://127.0.0.1"]))
print(sys.modules.keys() & {"influxdb_client", "apprise", "numba"})
"""
    with ScriptedInflux() as server:
        assert subprocess.check_output([sys.executable, "-c", script, server.url], text=True) == "set()\n"
