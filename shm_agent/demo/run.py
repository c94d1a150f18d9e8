"""The demo from start to report."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from shm_agent.agent.verification import verified
from shm_agent.demo import frame, ground
from shm_agent.demo.display import Display, display
from shm_agent.demo.sandbox import SITE, Sandbox, isolate_environment, sandbox
from shm_agent.demo.sensors import Sensors
from shm_agent.report.output import check_output
from shm_agent.report.write import write_report
from shm_agent.settings import Settings, load_settings
from shm_agent.store.database import FILE_NAME
from shm_agent.store.store import Store

_PLAY_SECONDS = 14.0
_START_SECONDS = 600.0  # A small device may have to compile the kernels first.
_COUNT_SECONDS = 120.0
_SUMMARY_SECONDS = 5.0
_INFLUX_SECONDS = 6.0
_POLL = 0.1


def run_demo(output: Path, record: Path | None, config: Path | None) -> None:
    """This changes the process's environment. Of `config`, only [influx] is used."""
    inputs = [path for path in (record, config) if path]
    check_output(output, inputs)
    earthquake = ground.recorded(record) if record else ground.synthetic()
    isolate_environment(load_settings(config).influx if config else None)
    with sandbox() as agent, display() as screen:
        screen.say("Starting the agent and its broker. The first start compiles the kernels.")
        simulation = frame.simulate(earthquake)
        screen.say(simulation.summary)
        with closing(Sensors(agent.settings)) as sensors:
            show = _Show(agent, sensors, screen)
            show.play(simulation)
            delivered = show.deliver_points()
        agent.stop()
        screen.result(list(sensors.statuses.values()))
        if agent.settings.influx:
            screen.say(_influx_outcome(agent.settings, delivered))
        write_report(agent.settings, output, keep=inputs, remark=simulation.summary, examine=verified)
        screen.say(f"Report: {output.absolute()}", "bold")


class _Show:
    def __init__(self, agent: Sandbox, sensors: Sensors, screen: Display) -> None:
        self._agent, self._sensors, self._screen = agent, sensors, screen

    def play(self, simulation: frame.Simulation) -> None:
        agent, sensors, seconds = self._agent, self._sensors, len(simulation.phases)
        for ready in (sensors.connect, lambda: sensors.online):
            if not self._wait("waiting for the agent", ready, _START_SECONDS):
                raise agent.failure("the demo's agent did not come online")

        # The samples are dated so that none lies in the future when it is sent.
        start, aftershock = float(int(time.time()) - seconds), simulation.phases.index("aftershock")
        for second, phase in enumerate(simulation.phases):
            if second == simulation.backlog:
                # The agent waits some real seconds before it sums up a shaking.
                self._wait("quiet", lambda: sensors.summarised_to > 0, _SUMMARY_SECONDS)
            if news := simulation.news.get(second):
                self._screen.say(news, "bold")
            due = time.monotonic() + _PLAY_SECONDS / seconds
            sensors.send(simulation, second, start)
            self._show(phase, f"{second + 1} of {seconds} s")
            time.sleep(max(0.0, due - time.monotonic()))

        phase = "waiting for the last verdicts"
        if not self._wait(phase, lambda: sensors.all_stored, _COUNT_SECONDS):
            raise agent.failure("the demo's agent did not count every sample")
        self._wait(phase, lambda: sensors.summarised_to >= start + aftershock, _SUMMARY_SECONDS)

    def deliver_points(self) -> bool:
        """Whether the outbox has nothing left for InfluxDB."""
        with Store(self._agent.settings.state_dir / FILE_NAME, read_only=True) as store:
            return self._wait(
                "writing to InfluxDB", lambda: not store.outbox.depth().get("influx"), _INFLUX_SECONDS
            )

    def _wait(self, phase: str, done: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not (finished := done()) and time.monotonic() < deadline:
            self._show(phase, "")
            time.sleep(_POLL)
        self._show_alerts()
        return finished

    def _show(self, phase: str, clock: str) -> None:
        self._agent.check()
        self._show_alerts()
        statuses = self._sensors.statuses
        self._screen.progress(phase, clock, [statuses[name] for name in sorted(statuses)])

    def _show_alerts(self) -> None:
        while self._sensors.alerts:
            self._screen.alert(self._sensors.alerts.popleft())


def _influx_outcome(settings: Settings, delivered: bool) -> str:
    with Store(settings.state_dir / FILE_NAME, read_only=True) as store:
        health = store.get("health")
    if delivered and not health["outbox_set_aside"]:
        return f'The points are in InfluxDB, under the site "{SITE}".'
    return " ".join(["Not all points reached InfluxDB.", *health["problems"]])
