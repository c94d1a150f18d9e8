"""`shm-agent replay`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from shm_agent.cli import reading
from shm_agent.cli.options import DEFAULT_CONFIG, Config, Files, Member, mute_log
from shm_agent.common.errors import ShmError

if TYPE_CHECKING:
    from shm_agent.ingest.files import ReadOptions


@reading.takes_read_options
def replay(
    files: Files,
    config: Config = DEFAULT_CONFIG,
    member: Member = None,
    speed: Annotated[
        float, typer.Option(metavar="X", help="1 is real time, and 0 as fast as the broker takes it.")
    ] = 1.0,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Of the first sample: now, ISO 8601 or Unix seconds. By default the file's dates, or now.",
        ),
    ] = None,
    *,
    read: "ReadOptions",
) -> None:
    """Publish a recording as its sensor would. A running agent counts it as real damage."""
    from shm_agent.commission import replay as replaying
    from shm_agent.common.words import moment
    from shm_agent.ingest.files import open_recording
    from shm_agent.ingest.zones import parse_time
    from shm_agent.settings import load_settings

    if not 0 <= speed < math.inf:
        raise ShmError(
            f"--speed {speed:g} is no speed; write 1 for real time, 10 for faster, or 0 for no pauses"
        )
    settings = load_settings(config)
    spec = settings.member(member)
    if not spec.has_sensor:
        raise ShmError(
            f'member "{spec.id}" has no sensor, and so no topic to publish to; '
            f'replay its partner with --member "{spec.partner}"'
        )
    read = reading.options_for(read, spec)
    recording = open_recording(files, read)
    begin: replaying.Start = None if start is None and recording.absolute_time else "now"
    if start is not None and start.lower() != "now":
        begin = parse_time(start, read.timezone, "--start")

    mute_log()
    sent = replaying.replay(
        settings,
        spec,
        reading.with_progress(recording),
        start=begin,
        speed=speed,
        notice=lambda text: typer.echo(f"notice: {text}", err=True),
    )
    reading.print_summary(recording)
    print(
        f"Sent {sent.samples:,} samples to {spec.topic} in {sent.messages:,} messages, "
        f"timed from {moment(sent.first)} to {moment(sent.last)}."
    )


def register(app: typer.Typer) -> None:
    app.command()(replay)
