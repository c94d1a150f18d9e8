"""Brokers other than Mosquitto, on loopback, with the interface of those in tests/servers.py."""

import json
import os
import socket
import subprocess
from pathlib import Path

from tests.servers import HOST, _Process, find_binary, free_port

# With a name but no listener, Erlang needs neither epmd nor a distribution port.
_ALONE = "-noinput -start_epmd false -dist_listen false +S 1 +sbwt none +sbwtdcpu none +sbwtdio none"


def _installed(pattern, package):
    if found := next(Path("/usr/lib").glob(pattern), None):
        return found
    return find_binary(package, package)


class _Broker(_Process):
    login = None
    """The name and password that a client must give, if any."""

    def _listens(self):
        """A port may be open before the broker is ready to take a client."""
        if not super()._listens():
            return False
        texts = b"".join(len(text).to_bytes(2) + text.encode() for text in ("ready", *(self.login or ())))
        body = b"\x00\x04MQTT\x04" + (b"\xc2" if self.login else b"\x02") + b"\x00\x00" + texts
        try:
            with socket.create_connection((HOST, self.port), 5) as probe:
                probe.sendall(bytes([0x10, len(body)]) + body)
                return probe.recv(4, socket.MSG_WAITALL) == b"\x20\x02\x00\x00"
        except OSError:
            return False

    def _erlang(self, **variables):
        """The start of a command whose Erlang keeps to the folder, and any epmd of its own to loopback."""
        self._epmd_port = free_port()
        variables |= {"HOME": self.folder, "ERL_CRASH_DUMP_SECONDS": 0}
        variables |= {"ERL_EPMD_ADDRESS": HOST, "ERL_EPMD_PORT": self._epmd_port}
        variables["ERL_AFLAGS"] = "-kernel inet_dist_use_interface {127,0,0,1}"
        return ["env", f"--chdir={self.folder}", *(f"{name}={value}" for name, value in variables.items())]


class RabbitMQ(_Broker):
    """Debian's, with its defaults but for `extra`, which is lines of rabbitmq.conf. It keeps sessions."""

    def __init__(self, folder, *, extra="", port=None):
        binary = _installed("rabbitmq/bin/rabbitmq-server", "rabbitmq-server")
        super().__init__(folder, port)
        lines = ["listeners.tcp = none", f"mqtt.listeners.tcp.1 = {HOST}:{self.port}", "log.console = true"]
        (self.folder / "rabbitmq.conf").write_text("\n".join([*lines, "log.file = false", extra, ""]))
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        node = f"rabbit{self.port}@localhost"
        self.command = self._erlang(
            RABBITMQ_NODENAME=node,
            RABBITMQ_CONF_ENV_FILE=self.folder / "none",
            RABBITMQ_CONFIG_FILE=self.folder / "rabbitmq.conf",
            RABBITMQ_ADVANCED_CONFIG_FILE=self.folder / "none.config",
            RABBITMQ_ENABLED_PLUGINS_FILE=self.folder / "plugins",
            RABBITMQ_MNESIA_BASE=self.folder / "data",
            RABBITMQ_LOG_BASE=self.folder,
            RABBITMQ_ALLOW_INPUT=1,  # makes the script become the server, so that a kill reaches it
        )
        self.command += [str(binary), "-sname", node, "-erl_epmd_port", str(free_port()), *_ALONE.split()]

    def kill(self):
        """RabbitMQ may have started an epmd after all, which would outlive it."""
        super().kill()
        subprocess.run(["epmd", "-port", str(self._epmd_port), "-kill"], capture_output=True, check=False)


class Ejabberd(_Broker):
    """Debian's, with nothing but MQTT. `options` are those of mod_mqtt. A restart ends its sessions."""

    login = "agent@localhost", "any"

    def __init__(self, folder, *, port=None, **options):
        libraries = _installed("*/ejabberd-*", "ejabberd")
        super().__init__(folder, port)
        config = {
            "hosts": ["localhost"],
            "auth_method": ["anonymous"],
            "anonymous_protocol": "both",
            "acme": {"auto": False},
            "listen": [{"ip": HOST, "port": self.port, "module": "mod_mqtt"}],
            "modules": {"mod_mqtt": options},
        }
        (self.folder / "ejabberd.yml").write_text(json.dumps(config))
        self.command = self._erlang(
            ERL_LIBS=Path(libraries).parent,
            EJABBERD_CONFIG_PATH=self.folder / "ejabberd.yml",
            EJABBERD_LOG_PATH=self.folder / "server.log",
        )
        self.command += ["erl", *_ALONE.split(), "-mnesia", "dir", f'"{self.folder}/data"', "-s", "ejabberd"]


class Aedes(_Broker):
    """From npm, in the node_modules that NODE_PATH names. A restart ends its sessions."""

    def __init__(self, folder, *, port=None):
        node = find_binary("node", "nodejs")
        if not Path(os.environ.get("NODE_PATH", ""), "aedes").is_dir():
            import pytest

            pytest.skip("needs aedes: run `make brokers`")
        super().__init__(folder, port)
        script = f"require('net').createServer(require('aedes')().handle).listen({self.port}, '{HOST}')"
        self.command = [node, "--eval", script]
