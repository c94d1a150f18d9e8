"""Ten real agents write to one InfluxDB, and every query of the dashboards is answered from it."""

import json
import re
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.agents import Agent, Client, brace, command, native, write_config
from tests.servers import Mosquitto, wait_until
from tests.signals import earthquake, quiet, saxey_damage

REPOSITORY = Path(__file__).parents[2]
BOARDS = {
    path.stem: json.loads(path.read_text()) for path in (REPOSITORY / "deploy/grafana/dashboards").iterdir()
}
AWKWARD = 'O\'Hare ("B"), $1.*|x'
SITES = ["pier-1", "pier-10", "pier.1", AWKWARD, "worn", "renewed", "dark", "troubled", "unwired", "gapped"]
LEFT, REUSE, INSPECT, INSUFFICIENT_DATA, REPLACE = range(-1, 4)
DARK, TROUBLED, REPORTING = range(3)


def shaking_of(site, member):
    number = SITES.index(site)
    peak = 125 if site in ("worn", "renewed") and member == "north" else 20 + 3 * number + (member == "north")
    return earthquake(peak, seed=number)


def start_agent(stack, folder, site, broker, influxdb, names=("north", "south"), database="fleet"):
    number = SITES.index(site)
    members = [brace(name, topic=f"sensors/{number}/{name}", replace_at=0.3) for name in names]
    if site == "unwired":
        members[1]["silent_after"] = 1
    config = write_config(
        folder / str(number),
        members,
        site=site,
        mqtt={"port": broker.port},
        influx={"url": influxdb.url, "api": "v1", "database": database, "interval": 2},
    )
    agent = Agent(config).start(wait=False)
    stack.callback(agent.kill)
    return agent


@pytest.fixture(scope="module")
def fleet(tmp_path_factory, influxdb):
    """Each site has had an earthquake, and what its name says. `damage` comes from a peer."""
    folder, start, damage = tmp_path_factory.mktemp("fleet"), round(time.time()) - 120, {}

    def newest(field):
        query = f'SELECT last("{field}") FROM shm_member GROUP BY site, member'
        return {(row["site"], row["member"]): row["last"] for row in influxdb.query("fleet", query)}

    influxdb.create_database("fleet")
    rules = [f"topic write shm/{site}/#\n" for site in SITES if site != "troubled"]
    (folder / "rules").write_text("".join(["topic readwrite sensors/#\n", *rules]))
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker", extra=f"acl_file {folder / 'rules'}"))
        client = stack.enter_context(Client(broker.port, listen=None))
        agents = {site: start_agent(stack, folder, site, broker, influxdb) for site in SITES}
        samples = {}
        for agent in agents.values():
            agent.wait_for_log("online: ")
        for number, site in enumerate(SITES):
            for member in ("north",) if site == "unwired" else ("north", "south"):
                values = shaking_of(site, member)
                messages = native(values, start - 40 * 86400 * (site == "dark"))
                if (site, member) == ("gapped", "south"):
                    del messages[25]
                client.publish(f"sensors/{number}/{member}", messages)
                damage[site, member], samples[site, member] = saxey_damage(values), 100 * len(messages)
        wait_until(lambda: samples.items() <= newest("samples").items(), 60, "all samples")

        over = "SELECT * FROM shm_alert WHERE site = 'renewed' AND kind = 'site'"
        wait_until(lambda: influxdb.query("fleet", over), 60, "the end of the shaking")
        assert command("member", "replace", "north", "--config", agents["renewed"].config).returncode == 0
        client.publish(f"sensors/{SITES.index('renewed')}/north", native(quiet(2), start + 50))
        damage["renewed", "north"] = 0.0
        wait_until(lambda: newest("samples")["renewed", "north"] == 200, 30, "the new member")
        wait_until(lambda: newest("urgency").get(("unwired", "south")), 60, "the unwired member")
        problems = "SELECT * FROM shm_agent WHERE site = 'troubled' AND problems != ''"
        wait_until(lambda: influxdb.query("fleet", problems), 60, "the broker's refusal")
    age_health_points(influxdb, "dark")
    return SimpleNamespace(damage=damage, start=start, query=lambda text: influxdb.query("fleet", text))


def age_health_points(influxdb, site):
    """Stands in for a long wait, by moving the agent's last health point 40 days back."""
    where = f"FROM shm_agent WHERE site = '{site}'"
    influxdb.query(
        "fleet",
        "SELECT last(uptime_s) AS uptime_s, last(version) AS version, last(problems) AS problems "
        f"INTO shm_agent {where} AND time > now() - 40d GROUP BY site",
    )
    influxdb.query("fleet", f"DELETE {where} AND time > now() - 1d")


def interpolated(query, site="pier-1", members=("north", "south")):
    """As Grafana fills in its variables, for a time range of one hour."""

    def escaped(text):
        return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", text)

    values = {
        "${site:regex}": escaped(site),
        "${member:regex}": f"({'|'.join(map(escaped, members))})",
        "$timeFilter": "time >= now() - 1h AND time <= now()",
        "$__interval": "1s",
    }
    return re.sub(r"\$\{[^}]*\}|\$\w+", lambda found: values[found[0]], query)


def answer(fleet, board, title, **variables):
    (panel,) = [panel for panel in BOARDS[board]["panels"] if panel["title"] == title]
    (target,) = panel["targets"]
    return fleet.query(interpolated(target["query"], **variables))


def column(rows, name, *keys):
    found = {tuple(row[key] for key in keys) if keys[1:] else row[keys[0]]: row[name] for row in rows}
    assert len(found) == len(rows)
    return found


def near(expected):
    return pytest.approx(expected, rel=1e-4, abs=1e-9)


def documented_query():
    page = (REPOSITORY / "docs/reference/deployment.md").read_text()
    return re.search(r"```sql\n(.*?)```", page, re.DOTALL)[1]


def test_the_documented_fleet_query_gives_each_members_damage(fleet):
    found = column(fleet.query(documented_query()), "damage", "site", "member")
    expected = fleet.damage | {("unwired", "south"): 0.0}
    assert 0 < found.pop(("gapped", "south")) < expected.pop(("gapped", "south"))
    assert found == near(expected)


def test_each_site_shows_its_worst_member(fleet):
    rows = answer(fleet, "fleet", "Sites")
    worst = {site: max(fleet.damage.get((site, name), 0) for name in ("north", "south")) for site in SITES}
    assert column(rows, "worst damage", "site") == near(worst)
    assert column(rows, "last verdict", "site") == dict.fromkeys(SITES, REUSE) | {
        "worn": REPLACE,
        "unwired": INSUFFICIENT_DATA,
        "gapped": INSUFFICIENT_DATA,
    }


def test_a_dark_site_stays_in_view_and_does_not_look_healthy(fleet):
    rows = answer(fleet, "fleet", "Sites")
    states = dict.fromkeys(SITES, REPORTING) | {"dark": DARK, "troubled": TROUBLED}
    assert column(answer(fleet, "fleet", "Agents"), "agent", "site") == states
    assert column(rows, "silent members", "site") == dict.fromkeys(SITES, 0) | {"dark": 2, "unwired": 1}
    heard = column(answer(fleet, "fleet", "Last word from each agent"), "time", "site")
    assert {site for site in SITES if heard[site] / 1e9 < fleet.start} == {"dark"}
    assert column(answer(fleet, "site", "Members", site="dark"), "damage", "member") == near(
        {name: fleet.damage["dark", name] for name in ("north", "south")}
    )


def test_the_fleets_lists_of_members(fleet):
    rows = answer(fleet, "fleet", "Members not cleared for reuse")
    assert column(rows, "last verdict", "site", "member") == {
        ("worn", "north"): REPLACE,
        ("unwired", "south"): INSUFFICIENT_DATA,
        ("gapped", "south"): INSUFFICIENT_DATA,
    }
    assert column(rows, "lower_bound", "site") == {"worn": False, "unwired": True, "gapped": True}
    ranked = column(answer(fleet, "fleet", "Most damaged members"), "damage", "site", "member")
    whole = {member: damage for member, damage in fleet.damage.items() if member != ("gapped", "south")}
    assert {member: ranked[member] for member in whole} == near(whole)


@pytest.mark.parametrize(("age", "silent"), [(120, 0), (86400, 1)], ids=["just heard", "long silent"])
def test_a_member_that_leaves_the_config_goes_from_the_boards_until_it_returns(
    tmp_path, influxdb, age, silent
):
    influxdb.create_database(database := f"leaving{age}")
    site = SimpleNamespace(query=lambda text: influxdb.query(database, text))
    shaking = {name: shaking_of("worn", name) for name in ("north", "south")}
    damage = {name: saxey_damage(values) for name, values in shaking.items()}

    def wait_for(field, **expected):
        query = f'SELECT last("{field}") FROM shm_member GROUP BY member'
        wait_until(lambda: column(site.query(query), "last", "member") == expected, 60, f"{field} {expected}")

    def check(*names):
        present, worn = {name: damage[name] for name in names}, "north" in names
        for board, title in (("fleet", "Sites"), ("site", "Site")):
            (row,) = answer(site, board, title, site="worn")
            assert row["worst damage"] == near(max(present.values()))
            assert row["last verdict"] == (REPLACE if worn else REUSE)
            assert row["silent members"] == silent * len(names)
        for board, title in (("fleet", "Most damaged members"), ("site", "Members")):
            rows = answer(site, board, title, site="worn")
            assert column(rows, "damage", "member") == near(present)
            assert all(start < row["time"] / 1e9 < start + 60 for row in rows)
        assert column(site.query(documented_query()), "damage", "member") == near(present)
        life = column(answer(site, "site", "Remaining life", site="worn"), "remaining_life", "member")
        assert life == near({name: 1 - value for name, value in present.items()})
        uncleared = answer(site, "fleet", "Members not cleared for reuse")
        assert [row["member"] for row in uncleared] == ["north"] * worn

    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path / "broker"))
        client = stack.enter_context(Client(broker.port, listen=None))
        agent = start_agent(stack, tmp_path, "worn", broker, influxdb, database=database)
        agent.wait_for_log("online: ")
        start = round(time.time()) - age
        for name, values in shaking.items():
            client.publish(f"sensors/{SITES.index('worn')}/{name}", native(values, start))
        wait_for("samples", **{name: len(values) for name, values in shaking.items()})
        wait_for("urgency", north=REPLACE, south=REUSE)
        check("north", "south")
        for names, urgency in ((["south"], LEFT), (["north", "south"], REPLACE)):
            agent.stop()
            agent = start_agent(stack, tmp_path, "worn", broker, influxdb, names, database)
            wait_for("urgency", north=urgency, south=REUSE)
            check(*names)


def test_the_fleets_alerts_leave_out_mere_information(fleet):
    rows = answer(fleet, "fleet", "Alerts")
    assert {row["level"] for row in rows} == {"warning", "critical"}
    assert ("worn", "north", "critical") in {(row["site"], row["member"], row["level"]) for row in rows}


def test_the_variables_list_every_site_and_its_members(fleet):
    sites, members = (variable["query"] for variable in BOARDS["site"]["templating"]["list"])
    assert {row["value"] for row in fleet.query(sites)} == set(SITES)
    assert [row["value"] for row in fleet.query(interpolated(members, AWKWARD))] == ["north", "south"]


@pytest.mark.parametrize("site", ["pier-1", "pier.1", AWKWARD, "renewed"])
def test_a_sites_board_shows_that_site_alone(fleet, site):
    def rows(title):
        return answer(fleet, "site", title, site=site)

    damage = {name: fleet.damage[site, name] for name in ("north", "south")}
    (summary,) = rows("Site")
    assert column(rows("Agent"), "agent", "site") == {site: REPORTING}
    assert summary["worst damage"] == near(max(damage.values()))
    assert column(rows("Members"), "damage", "member") == near(damage)
    life = {name: 1 - value for name, value in damage.items()}
    assert column(rows("Remaining life"), "remaining_life", "member") == near(life)
    assert {row["member"]: row["damage"] for row in rows("Damage")} == near(damage)
    added = {name: saxey_damage(shaking_of(site, name)) for name in damage}
    assert column(rows("Events"), "damage_added", "member") == pytest.approx(added, rel=1e-3)
    assert sorted(row["member"] for row in rows("Alerts") if row["kind"] == "event") == ["north", "south"]
    assert [row["problems"] for row in rows("Last word from the agent")] == [""]


def test_choosing_a_member_leaves_out_the_other(fleet):
    for title in ("Members", "Remaining life", "Damage", "Events"):
        assert {row["member"] for row in answer(fleet, "site", title, members=["south"])} == {"south"}


@pytest.mark.parametrize(
    ("title", "name", "field", "pick"),
    [
        ("Lag", "lag", "lag_s", max),
        ("Outbox", "depth", "outbox_depth", max),
        ("Memory", "memory", "memory_mb", max),
        ("Free disk", "free", "disk_free_mb", min),
    ],
)
def test_health_panels_show_the_worst_of_the_agents_points(fleet, title, name, field, pick):
    points = fleet.query("SELECT * FROM shm_agent WHERE site = 'pier-1'")
    assert pick(row[name] for row in answer(fleet, "site", title)) == pick(point[field] for point in points)


def test_every_panel_has_an_answer_with_the_columns_that_it_styles(fleet):
    for name, board in BOARDS.items():
        for panel in board["panels"]:
            styled = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
            assert styled - {"Time"} <= answer(fleet, name, panel["title"])[0].keys(), panel["title"]


def test_tables_with_tag_columns_give_every_column_its_place(fleet):
    # Grafana takes a table's tag columns from a map, in another order at each refresh.
    for name, board in BOARDS.items():
        for panel in board["panels"]:
            if panel["type"] == "table" and "GROUP BY" in panel["targets"][0]["query"]:
                [organize] = panel["transformations"]
                places = organize["options"]["indexByName"]
                columns = answer(fleet, name, panel["title"])[0].keys() - {"time"} | {"Time"}
                assert places.keys() == columns, panel["title"]
                assert sorted(places.values()) == list(range(len(columns)))
