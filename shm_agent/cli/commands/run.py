"""`shm-agent run`."""

import logging
import os

import typer

from shm_agent.cli.options import DEFAULT_CONFIG, Config
from shm_agent.common.errors import ConfigError


def run(config: Config = DEFAULT_CONFIG) -> None:
    """Run the service: subscribe, count, store and alert."""
    from shm_agent.agent.launch import launch
    from shm_agent.settings import load_settings

    # The journal stamps each line itself.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s")
    logging.getLogger("shm_agent").setLevel(logging.INFO)
    settings = load_settings(config)
    try:
        if settings.influx:
            settings.influx.require_token()
    except ConfigError as error:
        raise ConfigError(f"{config}: {error}") from None
    launch(settings, config)


def register(app: typer.Typer) -> None:
    app.command()(run)
