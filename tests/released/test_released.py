"""A program written against a release keeps working: names may be added, and none may go or change.

Each JSON file here was recorded from a released commit (0.1.0 is 6ce3ef0, 0.2.0 is 6525dcd).
None is ever edited.
"""

import json
from pathlib import Path

from tests.released import survey

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]


def breaks(released, present):
    found = []
    for name, was in released.items():
        if name not in present:
            found.append(f"{name} is gone")
        elif isinstance(was, list):
            found += [f"{name} now requires {one}" for one in present[name] if one not in was]
        elif was is not None and present[name] != was:
            found.append(f"{name} was {was}, and is {present[name]}")
    return found


def assert_kept(part, present):
    assert RELEASES
    broken = [line for release in RELEASES for line in breaks(release[part], present)]
    assert not broken, "\n".join(broken)


def test_only_additions_and_fewer_requirements_are_no_break():
    released = {"kept": "number", "was null": None, "call": ["a", "b"]}
    assert breaks(released, {"kept": "number", "was null": "text", "call": ["a"], "new": "text"}) == []
    assert breaks(released, {"kept": "text", "call": ["a", "c"]}) == [
        "kept was number, and is text",
        "was null is gone",
        "call now requires c",
    ]


def test_commands_and_flags():
    assert_kept("commands", survey.commands())


def test_config_keys():
    assert_kept("config_keys", survey.config_keys())


def test_documented_imports_and_their_arguments():
    assert_kept("library", survey.library())


def test_json_of_the_offline_commands(tmp_path):
    assert_kept("offline_json", survey.offline_json(tmp_path))


def test_topics_routes_json_and_influxdb_fields_of_a_running_site(tmp_path, mosquitto, influxdb):
    assert_kept("service", survey.service(tmp_path, mosquitto, influxdb))
