"""The templates that the report and the status page share. Every value is escaped."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from shm_agent import __version__
from shm_agent.common import words
from shm_agent.common.findings import RULES
from shm_agent.report import actions, explanation, places, wording

_STYLE = files("shm_agent.report").joinpath("templates/style.css").read_text(encoding="utf-8")
POLICY = (
    f"default-src 'none'; style-src 'sha256-{b64encode(sha256(_STYLE.encode()).digest()).decode()}'; "
    "img-src data:; base-uri 'none'; form-action 'none'"
)
"""A Content-Security-Policy that allows our style sheet and an empty icon, and nothing else."""


@cache
def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("shm_agent.report"),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(style=Markup(_STYLE), version=__version__)
    environment.globals.update(actions=actions, places=places, wording=wording, words=words)
    environment.globals.update(explanation=explanation, rules=RULES)
    return environment.get_template(name)
