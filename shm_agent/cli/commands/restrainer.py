"""`shm-agent restrainer`: the stiffness that a brace's restrainer needs."""

import re
from typing import Annotated

import typer

from shm_agent.cli.options import Json, print_json
from shm_agent.cli.quantities import optional_quantity, panel_option, quantity, within
from shm_agent.common.errors import ShmError

_BRACE, _SECTION, _WRAP = "The brace", "The restrainer's section", "A wrap around bundled tubes"
_FORCES = ("force", "0.1 kN", "100 MN")
_LENGTHS = ("length", "50 mm", "100 m")
_OFFSETS = ("length", "1 mm", "2 m")
_STRESSES = ("stress", "1 MPa", "5 GPa")


def register(app: typer.Typer) -> None:
    app.command()(restrainer)


def restrainer(
    load: Annotated[str, panel_option(_BRACE, "FORCE", "P, the peak compression: 1070kN or 241kip.")],
    core_length: Annotated[str, panel_option(_BRACE, "LENGTH", "Lc, the length that yields.")],
    span: Annotated[str, panel_option(_BRACE, "LENGTH", "Lru, between the restrainer's supports.")],
    yield_force: Annotated[str | None, panel_option(_BRACE, "FORCE", "Py of the core, for Kimura.")] = None,
    end_moment: Annotated[str | None, panel_option(_BRACE, "MOMENT", "M, such as 28kN-m.")] = None,
    effective_length_factor: Annotated[float, panel_option(_BRACE, "K", "For Euler.")] = 1.0,
    modulus: Annotated[str | None, panel_option(_SECTION, "STRESS", "Er, such as 200GPa.")] = None,
    bending_stress: Annotated[str | None, panel_option(_SECTION, "STRESS", "fb, the most allowed.")] = None,
    fibre_distance: Annotated[
        str | None, panel_option(_SECTION, "LENGTH", "c, from the neutral axis to the outer fibre.")
    ] = None,
    second_moment: Annotated[
        str | None, panel_option(_SECTION, "I", "Ir of a section to check, such as 4500cm4.")
    ] = None,
    tube_area: Annotated[str | None, panel_option(_WRAP, "AREA", "At, of the tubes on one side.")] = None,
    tube_offset: Annotated[
        str | None, panel_option(_WRAP, "LENGTH", "yt, from the neutral axis to their centre.")
    ] = None,
    wrap_stress: Annotated[
        str | None, panel_option(_WRAP, "STRESS", "The fb that the wrap must outlast. By default the above.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Size a brace's restrainer by Euler, Kimura and a one-degree-of-freedom model."""
    from shm_agent.studies.restrainer import Bending
    from shm_agent.studies.restrainer_report import Design, as_text, size

    section = {"--modulus": modulus, "--bending-stress": bending_stress, "--fibre-distance": fibre_distance}
    tubes = {"--tube-area": tube_area, "--tube-offset": tube_offset}
    _require(tubes, tubes | {"--wrap-stress": wrap_stress})
    _require(section, section | tubes | {"--end-moment": end_moment, "--second-moment": second_moment})
    bending = None
    if modulus and bending_stress and fibre_distance:
        bending = Bending(
            quantity("--modulus", modulus, "stress", "1 GPa", "1000 GPa"),
            quantity("--bending-stress", bending_stress, *_STRESSES),
            quantity("--fibre-distance", fibre_distance, *_OFFSETS),
        )
    area = optional_quantity("--tube-area", tube_area, "area", "1 mm2", "1 m2")
    offset = optional_quantity("--tube-offset", tube_offset, *_OFFSETS)
    given = optional_quantity("--second-moment", second_moment, "second moment", "1 mm4", "1 m4")
    design = Design(
        load=quantity("--load", load, *_FORCES),
        core_length=quantity("--core-length", core_length, *_LENGTHS),
        span=quantity("--span", span, *_LENGTHS),
        effective_length_factor=within("--effective-length-factor", effective_length_factor, 0.1, 10),
        yield_force=optional_quantity("--yield-force", yield_force, *_FORCES),
        end_moment=optional_quantity("--end-moment", end_moment, "moment", "0 kN*m", "100 MN*m"),
        bending=bending,
        tube_first_moment=area * offset if area and offset else None,
        wrap_stress=optional_quantity("--wrap-stress", wrap_stress, *_STRESSES),
        provided_rigidity=given * bending.modulus if given and bending else None,
    )
    if design.span < design.core_length * (1 - 1e-9):
        raise ShmError(f"--span {span} is shorter than --core-length {core_length}, which it must enclose")
    if bending and offset and offset > bending.fibre_distance:
        raise ShmError(f"--tube-offset {tube_offset} lies outside --fibre-distance {fibre_distance}")
    try:
        result = size(design)
    except ValueError as error:
        raise ShmError(f"{error}; check {', '.join(section)} and their units") from error
    if as_json:
        print_json(result)
    else:
        typer.echo(as_text(result, us_units=bool(re.search("kip|lb", load, re.IGNORECASE))))


def _require(needed: dict[str, str | None], users: dict[str, str | None]) -> None:
    """No flag is silently ignored for want of another."""
    missing = [flag for flag, value in needed.items() if not value]
    given = [flag for flag, value in users.items() if value is not None]
    if missing and given:
        raise ShmError(f"{given[0]} also needs {' and '.join(missing)}")
