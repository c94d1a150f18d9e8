"""The explanations and the verification in a report. The caller derives them, since that takes the agent."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from shm_agent.common.explanation import Explanation, Verification
from shm_agent.store.store import Store

if TYPE_CHECKING:
    from shm_agent.settings import Settings


class Examination(NamedTuple):
    explanations: Mapping[str, Explanation]
    verification: Verification | None = None
    """None if the stored results were not compared with the record."""


Examine = Callable[["Settings", Store, list[str]], Examination]
"""Examines these members. It is called inside the transaction that the rest of the report is read in."""
