"""The Compose stack, by parsing alone: no container is started."""

import json
import re
from pathlib import Path

import yaml

from shm_agent.settings import load_settings

REPOSITORY = Path(__file__).parents[2]
DEPLOY = REPOSITORY / "deploy"
TEXT = (DEPLOY / "compose.yaml").read_text()
STACK = yaml.safe_load(TEXT)
SERVICES = STACK["services"]
EXAMPLE = dict(re.findall(r"(?m)^(\w+)=(.*)$", (DEPLOY / ".env.example").read_text()))


def test_images_are_pinned_and_name_no_registry():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    images += re.findall(r"(?m)^FROM (\S+)", (DEPLOY / "Dockerfile").read_text())
    assert len(images) == 4
    assert [image for image in images if not re.fullmatch(r"[a-z/-]+:\d+\.\d+\.\d+[a-z-]*", image)] == []


def test_no_password_has_a_default_and_every_port_is_on_loopback():
    for service in SERVICES.values():
        for name, value in service["environment"].items():
            if "PASSWORD" in name:
                assert EXAMPLE[re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1]] == ""
        for port in service.get("ports", []):
            assert re.match(r"(\$\{\w+:-)?127\.0\.0\.1\}?:", port)


def test_all_that_is_mounted_or_copied_exists():
    mounts = [mount for service in SERVICES.values() for mount in service["volumes"]]
    sources = {mount.split(":")[0] for mount in mounts if isinstance(mount, str)}
    assert {source for source in sources if not (DEPLOY / source).exists()} == STACK["volumes"].keys()
    copied = " ".join(re.findall(r"(?m)^COPY (.*) \S+$", (DEPLOY / "Dockerfile").read_text())).split()
    assert [name for name in copied if not (REPOSITORY / name).exists()] == []


def test_the_agents_environment_completes_the_example_config(monkeypatch):
    for name, value in SERVICES["agent"]["environment"].items():
        monkeypatch.setenv(name, value)
    settings = load_settings(REPOSITORY / "config/agent.toml")
    assert settings.mqtt.address == ("mosquitto", 1883)
    assert f"user {settings.mqtt.username}\n" in (DEPLOY / "mosquitto/shm.acl").read_text()
    users = (DEPLOY / "compose/add-influx-users.sh").read_text()
    assert f"--db {settings.influx.database} " in users
    assert re.search(f"--username {settings.influx.username} .* --write-bucket", users)


def test_the_dashboards_use_the_provisioned_data_source():
    text = (DEPLOY / "grafana/provisioning/datasources/shm.yaml").read_text()
    (source,) = yaml.safe_load(text)["datasources"]
    assert set(re.findall(r"\$(\w+)", text)) <= SERVICES["grafana"]["environment"].keys()
    boards = [json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").iterdir()]
    users = [user for board in boards for user in board["panels"] + board["templating"]["list"]]
    assert {user["datasource"]["uid"] for user in users} == {source["uid"]}
