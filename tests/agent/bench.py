"""A site with its store, on a clock that the test turns."""

import json
import weakref
from pathlib import Path

import numpy as np

from shm_agent.agent.actions import apply, member_decided
from shm_agent.agent.importing import prepare
from shm_agent.agent.overview import overview
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.agent.verification import open_as_stored, verify
from shm_agent.common.errors import ShmError
from shm_agent.common.samples import Block
from shm_agent.settings import load_settings
from shm_agent.site.explaining import explain
from shm_agent.store.requests import Request, ticket
from shm_agent.store.store import Store
from tests.agents import write_config
from tests.monitor.rig import NOW


class Bench:
    def __init__(self, folder, members, **top):
        self.folder, self.top = folder, {"notify": {"urls": ["json://127.0.0.1:1/"]}} | top
        self.edit(members)
        self.settings.state_dir.mkdir(exist_ok=True)
        self.store = Store.for_counting(self.settings.state_dir)
        self.store.connection.execute("PRAGMA synchronous = OFF")
        weakref.finalize(self, self.store.connection.close)
        self.now = 0.0
        self.restart()

    def edit(self, members):
        """Change the config file. The runner goes on with the one that it has."""
        self.config = write_config(self.folder, members, **self.top)
        self.settings = load_settings(self.config)

    def restart(self, members=None):
        if members:
            self.edit(members)
        self.runner = SiteRunner(self.settings, self.store)

    def play(self, seconds=None, **streams):
        """One block of each stream a second."""
        for index in range(seconds or max(map(len, streams.values()))):
            self.now += 1
            for member, stream in streams.items():
                if index < len(stream) and stream[index]:
                    self.runner.feed(member, [stream[index]], NOW + self.now, self.now)
            self.runner.tick(self.now)
            if self.runner.urgent:
                self.runner.commit(self.now)
        self.runner.commit(self.now)

    def rush(self, **streams):
        """Each stream at once, as a backlog comes."""
        for member, stream in streams.items():
            self.runner.feed(member, stream, NOW + self.now, self.now)
        self.settle()

    def settle(self):
        self.runner.commit(self.now)
        while self.runner.work():
            pass
        self.runner.commit(self.now)

    def do(self, action, member="", running=True, **more):
        """A command, to the running service or with none. Returns its answer, or raises its refusal."""
        names = [*more.get("imported", ()), *filter(None, [member])]
        request = Request(
            action, member, digests={n: self.settings.member(n).digest() for n in names}, **more
        )
        self.runner.commit(self.now)
        if not running:
            self.runner = SiteRunner(self.settings, self.store, member_decided(request, self.store))
        answer = apply(self.runner, request, self.now, lambda: self.settings)
        if not answer.done:
            raise ShmError(answer.message)
        self.runner.commit(self.now) if running else self.runner.wind_up()
        return answer.message

    def import_(self, times, offset=None, start=None, unit=None, **columns):
        """Returns how each column compares with its member's record."""
        self.runner.commit(self.now)
        rows = [{name: Block(np.array(v), times=np.array(times), unit=unit) for name, v in columns.items()}]
        with ticket(self.settings.state_dir) as file:
            found = prepare(self.settings, list(columns), rows, file, offset, start)
            if imported := {name: each.sentence() for name, each in found.items() if each.new or each.missed}:
                self.do("import", imported=imported, ticket=Path(file.name).name)
        return found

    def verify(self):
        """The differences between the stored state and the one that is derived from nothing."""
        with Store.for_reading(self.settings.state_dir) as store, store.transaction():
            return verify(self.settings, store, open_as_stored(self.settings, store)).differences

    def explain(self, member="a"):
        return explain(self.runner.monitors[member])

    def seal(self, member="a"):
        """All that its sensor has sent."""
        sensor = self.runner.monitors[member].sensor
        sensor.seal(sensor.record.end)
        self.runner.wind_up()

    @property
    def last_statement(self):
        return self.runner.roster.statements.all[-1].number

    def status(self, member="a"):
        return self.store.statuses()[member]

    def events(self, member="a"):
        return self.store.journal.events(member)

    def verdicts(self):
        return {status["id"]: status["verdict"] for status in overview(self.settings)["members"]}

    def sent(self, channel):
        return [json.loads(entry.body) for entry in self.store.outbox.peek(channel, 10_000)]
