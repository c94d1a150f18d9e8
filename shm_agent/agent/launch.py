"""Starts the service with everything around it, and stops it in good order."""

import gc
import logging
import os
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

from shm_agent.settings import Settings, load_settings
from shm_agent.store.database import ownership
from shm_agent.store.store import Store

log = logging.getLogger(__name__)

_RESTARTED = "_SHM_AGENT_RESTARTED"


def launch(settings: Settings, config: Path) -> None:
    """Returns after SIGTERM or SIGINT. A mistake is refused before the slow imports."""
    with ExitStack() as stack:
        stack.enter_context(ownership(settings.state_dir))
        store = stack.enter_context(Store.for_counting(settings.state_dir))
        if absent := sorted(store.statuses().keys() - {member.id for member in settings.members}):
            log.warning(
                "the state also holds %s, which the config does not name; their history is kept",
                ", ".join(absent),
            )

        from shm_agent.agent import block_buffer
        from shm_agent.agent.service import Service
        from shm_agent.agent.site_runner import SiteRunner
        from shm_agent.common.jit import newly_cached
        from shm_agent.ingest.payloads.limits import MAX_PAYLOAD_BYTES
        from shm_agent.monitor.monitor import warm_up

        runner = SiteRunner(settings, store)
        warm_up(next(iter(runner.monitors.values())))
        block_buffer.warm_up()
        if newly_cached and not os.environ.get(_RESTARTED):
            # The compiler's memory is never given back. Nothing has been counted or stored yet.
            log.info("compiled the kernels; starting again without the compiler")
            os.execve(sys.executable, sys.orig_argv, os.environ | {_RESTARTED: "1"})
        service = Service(runner, lambda: load_settings(config))
        if settings.mqtt.embedded:
            from shm_agent.mqtt.embedded import embedded_broker

            stack.enter_context(embedded_broker(settings.mqtt, 2 * MAX_PAYLOAD_BYTES))
        if settings.web:
            from shm_agent.report.server import status_server

            stack.enter_context(
                status_server(
                    settings, config, lambda: service.statuses, service.health, service.latest_minute.of
                )
            )
        # numba leaves a great many objects, which every full collection would otherwise walk.
        gc.freeze()

        def stop(*_: object) -> None:
            service.stopping = True

        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, stop)
        service.run()
