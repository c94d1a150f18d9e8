"""`shm-agent replay`."""

import math
from typing import Annotated

import typer

from shm_agent.cli import reading
from shm_agent.cli.options import (
    DEFAULT_CONFIG,
    Config,
    Files,
    Member,
    MemberTimezone,
    mute_log,
    open_member_recording,
)
from shm_agent.common.errors import ShmError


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
    column: reading.Column = None,
    force_column: reading.ForceColumn = None,
    time_column: reading.TimeColumn = None,
    rate: reading.Rate = None,
    timezone: MemberTimezone = None,
    day_first: reading.DayFirst = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    sheet: reading.Sheet = None,
) -> None:
    """Publish a recording as its sensor would. A running agent counts it as real damage."""
    from shm_agent.commission import replay as replaying
    from shm_agent.commission.schedule import parse_start
    from shm_agent.common.words import moment
    from shm_agent.settings import load_settings

    if not 0 <= speed < math.inf:
        raise ShmError(
            f"--speed {speed:g} is no speed; write 1 for real time, 10 for faster, or 0 for no pauses"
        )
    settings = load_settings(config)
    spec = settings.member(member)
    recording = open_member_recording(
        files,
        spec,
        column=column,
        force_column=force_column,
        time_column=time_column,
        rate=rate,
        timezone=timezone,
        day_first=day_first,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    begin: replaying.Start = None if start is None and recording.absolute_time else "now"
    if start is not None and start.lower() != "now":
        begin = parse_start(start, timezone or spec.timezone)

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
