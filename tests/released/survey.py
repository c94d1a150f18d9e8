"""Every public name that the product shows to a user's program, found by running it.

Each survey maps a name to what must stay true of it: a type, a default, a list of what is required,
or None where the name alone counts. At a release, record them from the released commit:

    python -m tests.released.survey > tests/released/VERSION.json
"""

import inspect
import json
import sys
import tempfile
import typing
import urllib.request
from concurrent.futures import ThreadPoolExecutor, wait
from importlib import import_module
from itertools import count
from pathlib import Path

import numpy as np
import typer
from pydantic import BaseModel

from tests.agents import Agent, Client, brace, command, native, write_config
from tests.servers import InfluxDB, Mosquitto, free_port, wait_until
from tests.signals import START, earthquake, quiet

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
DOCUMENTED = {
    "shm_agent": "count_cycles curve DamageAccumulator DamageAccumulator.feed DamageAccumulator.histogram "
    "DamageAccumulator.state DamageAccumulator.restore DamageAccumulator.rescored",
    "shm_agent.fatigue.curves": "CurveInfo Scatter Material PowerCurve TableCurve strain_life_curve "
    "Curve.cycles_to_failure",
    "shm_agent.ingest.files": "ReadOptions open_recording",
}
CURVES = ("brb-saxey", "a36-coffin-manson", "a36-swt", "a36-morrow", "aluminium-6061-t6")
ROUTES = ("/", "/status.json", "/health", "/report")
KEYED_BY_DATA = {"dropped", "faults", "verdicts"}
JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "object"}


def commands(node=None, name="shm-agent"):
    if node is None:
        node = typer.main.get_command(import_module("shm_agent.cli.app").app)
    found = {name: [param.opts[0] for param in node.params if param.required and param.opts[0][0] == "-"]}
    arguments = [param for param in node.params if param.param_type_name == "argument"]
    found[f"{name}: required arguments"] = [place for place, one in enumerate(arguments) if one.required]
    found |= {f"{name}: argument {place}": one.nargs for place, one in enumerate(arguments)}
    for param in (param for param in node.params if param not in arguments):
        for spelling in (*param.opts, *param.secondary_opts):
            found[f"{name} {spelling}"] = "flag" if param.is_flag else "takes a value"
        if param.envvar:
            found[f"{name} ${param.envvar}"] = None
    for word, child in getattr(node, "commands", {}).items():
        found |= commands(child, f"{name} {word}")
    return found


def config_keys(annotation=None, name="config"):
    annotation = annotation or import_module("shm_agent.settings").Settings
    found = {name: None}
    if typing.get_origin(annotation) is typing.Literal:
        return found | {f"{name} = {choice}": None for choice in typing.get_args(annotation)}
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        annotation.model_rebuild()
        keys = {field.alias or key: field for key, field in annotation.model_fields.items()}
        found[f"{name}: required"] = [key for key, field in keys.items() if field.is_required()]
        for key, field in keys.items():
            found |= config_keys(field.annotation, f"{name}.{key}")
    for inner in filter(None, typing.get_args(annotation)):
        found |= config_keys(inner, name)
    return found


def library():
    found = {}
    for module, names in DOCUMENTED.items():
        for name in names.split():
            target = import_module(module)
            for part in name.split("."):
                target = getattr(target, part)
            found |= _arguments(target, f"{module}.{name}")
    return found | _library_results()


def _arguments(function, name):
    arguments = inspect.signature(function).parameters.values()
    found = {name: [one.name for one in arguments if one.default is one.empty]}
    for place, one in enumerate(arguments):
        plain = isinstance(one.default, int | float | str)
        found[f"{name}({one.name}=)"] = repr(one.default) if plain else None
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            found[f"{name}: argument {place}"] = one.name
    return found


def _library_results():
    from shm_agent import DamageAccumulator, count_cycles, curve
    from shm_agent.ingest.files import ReadOptions, open_recording

    miner = DamageAccumulator(curve("brb-saxey"), yield_strain=0.002)
    miner.feed([0, 0.02, -0.01, 0.01, 0])
    recording = open_recording([EXAMPLES / "earthquake.csv"], ReadOptions())
    block, *_ = recording
    found = {f"curve({name!r})": None for name in CURVES if curve(name).cycles_to_failure(0.03) > 0}
    found |= {f"count_cycles()[{key!r}]": None for key in count_cycles([0, 1, 0]).dtype.names}
    found |= {f"histogram()[{key!r}]": None for key in miner.histogram().dtype.names}
    for name, owner, attributes in (
        ("accumulator", miner, "damage samples max_range cumulative_inelastic"),
        ("curve.info", curve("brb-saxey").info, "name source tested_range scatter"),
        ("block", block, "values unit"),
    ):
        found |= {f"{name}.{key}": None for key in attributes.split() if hasattr(owner, key)}
    return found | _fields("recording.summary.as_dict()", recording.summary.as_dict())


def _fields(name, value):
    found = {name: JSON_TYPES.get(type(value))}
    if isinstance(value, list):
        inner = [(f"{name}[]", item) for item in value if isinstance(item, dict)]
    elif isinstance(value, dict) and name.rpartition(".")[2] not in KEYED_BY_DATA:
        inner = [(f"{name}.{key}", item) for key, item in value.items()]
    else:
        inner = []
    return _merged(found, *(_fields(*pair) for pair in inner))


def _merged(*surveys):
    """A field that is null in one place takes its type from another."""
    found = {}
    for survey in surveys:
        found |= {name: found.get(name) or kind for name, kind in survey.items()}
    return found


def _printed(name, *words):
    result = command(name, *words, "--json")
    assert result.stdout, result.stderr
    return _fields(f"{name} --json", json.loads(result.stdout))


def offline_json(folder):
    config = write_config(folder, [brace("a")], mqtt={"port": free_port()})
    return _merged(
        _printed("assess", EXAMPLES / "earthquake.csv", "--config", config),
        _printed("fit", EXAMPLES / "saxey-2020-tests.csv", "--plot", folder / "fit.png"),
        _printed("thermal", EXAMPLES / "synthetic-temperatures.csv"),
        _printed("validate"),
    )


def service(folder, broker, influxdb):
    """One earthquake: a member that it ruins, one that loses 8 s of it, and upkeep afterwards."""
    port = free_port()
    members = [brace("strong", warning=0.1, min_history="1 s"), brace("torn"), brace("spare")]
    influx = {"url": influxdb.url, "database": "released"}
    config = write_config(folder, members, mqtt={"port": broker.port}, influx=influx, web={"port": port})
    strong, mild = earthquake(peak=125), native(earthquake(peak=40, seed=2))
    forces = np.clip(strong * 100, -600, 600).reshape(-1, 100).tolist()
    streams = {
        "strong": [
            json.dumps(json.loads(text) | {"force": force})
            for text, force in zip(native(strong), forces, strict=True)
        ],
        "torn": [None if 13 <= second < 21 else text for second, text in enumerate(mild)],
        "spare": mild,
    }

    def run(*words):
        result = command(*words, "--config", config)
        assert result.returncode == 0, result.stdout + result.stderr

    with Client(broker.port) as client, Agent(config) as agent:
        for texts in zip(*streams.values(), strict=True):
            for member, text in zip(streams, texts, strict=True):
                client.publish(f"sensors/{member}", [text] if text else [])
        wait_until(lambda: client.alerts("site"), 60, "the site's summary")
        for member in streams:
            client.publish(f"sensors/{member}", native(quiet(90), START + 50))
        wait_until(lambda: client.alerts("recovery"), 60, "the end of the gap")
        run("member", "inspect", "torn", "--assumed-damage", "0.01")
        run("member", "replace", "spare")
        run("alert", "test")
        with ThreadPoolExecutor(1) as pool:
            checking = pool.submit(_printed, "check", "--listen", "2", "--config", config)
            for second in count(140):
                client.publish("sensors/strong", native(quiet(1, seed=second), START + second))
                if wait([checking], timeout=0.25).done:
                    break
        found = _merged(checking.result(), *(_route(port, route) for route in ROUTES))
        assert agent.stop() == 0
        wait_until(lambda: ("shm/lab/agent", "offline") in client.heard)
    return _merged(
        found,
        *(_message(topic, text) for topic, text in client.heard if text),
        *(_printed(name, "--config", config) for name in ("status", "events", "audit", "report")),
        _influx_keys(influxdb),
    )


def _route(port, route):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}{route}", timeout=240) as response:
        kind = response.headers.get_content_type()
        fields = _fields(f"GET {route} ", json.load(response)) if kind.endswith("json") else {}
    return {f"GET {route}": kind} | fields


def _message(topic, text):
    levels = topic.split("/")
    name = "/".join(["shm/SITE", *["MEMBER"] * (len(levels) - 3), levels[-1]])
    if not text.startswith("{"):
        return {f"{name} = {text}": None}
    payload = json.loads(text)
    return _fields(f"{name}({payload['kind']})" if levels[-1] == "alert" else name, payload)


def _influx_keys(server):
    found = {}
    for row in server.query("released", "SHOW MEASUREMENTS"):
        name = row["name"]
        for tag in server.query("released", f"SHOW TAG KEYS FROM {name}"):
            found[f"{name},{tag['tagKey']}"] = "tag"
        for field in server.query("released", f"SHOW FIELD KEYS FROM {name}"):
            found[f"{name} {field['fieldKey']}"] = field["fieldType"]
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        top = Path(scratch)
        with Mosquitto(top / "broker") as mosquitto, InfluxDB(top / "influxdb") as database:
            surveys = {
                "commands": commands(),
                "config_keys": config_keys(),
                "library": library(),
                "offline_json": offline_json(top / "offline"),
                "service": service(top / "service", mosquitto, database),
            }
    json.dump(surveys, sys.stdout, indent=1, sort_keys=True)
    print()
