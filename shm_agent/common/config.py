"""Building blocks for config sections. Each folder declares the keys that it reads.

A validator raises ValueError. For one key, the text is printed after `key = value`, as in
`yield_length = 3800 has no unit; write "3800 mm"`. For a whole section it is printed alone.
"""

from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from shm_agent.common.units import parse_quantity


class Section(BaseModel):
    """A table of the config file. An unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )


def quantity(kind: str) -> BeforeValidator:
    """Marks a float that is written with a unit and held in SI."""
    return BeforeValidator(partial(parse_quantity, kind=kind))


def _seconds(value: object) -> object:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return parse_quantity(value, "duration")


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ".")) / path.expanduser()


Length = Annotated[float, quantity("length")]
Area = Annotated[float, quantity("area")]
Force = Annotated[float, quantity("force")]
Stress = Annotated[float, quantity("stress")]
Angle = Annotated[float, quantity("angle")]
Velocity = Annotated[float, quantity("velocity")]
Bytes = Annotated[float, quantity("size")]
Seconds = Annotated[float, BeforeValidator(_seconds)]
"""A number of seconds, or text such as "15 min"."""
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path, relative to the config file."""
