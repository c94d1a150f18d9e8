"""`shm-agent run`."""

import logging
import os

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config


def run(config: Config = DEFAULT_CONFIG) -> None:
    """Run the service: subscribe, count, store and alert."""
    from shm_agent.agent.launch import launch
    from shm_agent.settings import load_settings

    # The journal stamps each line itself.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s")
    logging.getLogger("shm_agent").setLevel(logging.INFO)
    launch(load_settings(config), config)


def register(app: typer.Typer) -> None:
    app.command()(run)
