"""What the review of a shaking cannot catch on this site, in words for `check` and the report."""

from collections.abc import Mapping

from shm_agent.common.words import listed

_MOST_NAMED = 12

NEVER_CAUGHT = (
    "A fault that both partners share cannot be caught: the same wrong unit or scale, a low-pass filter, "
    "or a soft saturation. Move each sensor by a known length to check it."
)


def uncompared(partners: Mapping[str, str | None]) -> list[str]:
    """The members with nothing to be compared with. Takes the `partner` of each member that has a sensor.

    >>> uncompared({"a": "b", "b": None, "c": None})
    ['c']
    """
    pairs = [(name, other) for name, other in partners.items() if other in partners and other != name]
    paired = {name for pair in pairs for name in pair}
    return [name for name in partners if name not in paired]


def caveats(partners: Mapping[str, str | None]) -> list[str]:
    """Whole sentences, for the same argument as `uncompared`."""
    alone = uncompared(partners)
    sentences = []
    if alone:
        more = len(alone) - _MOST_NAMED
        names = [*alone[:_MOST_NAMED], f"{more} more"] if more > 0 else alone
        sentences.append(
            f"{listed(names)} {'has' if len(alone) == 1 else 'have'} no partner, and so nothing to be "
            "compared with: a wrong unit or scale, a loose mount, a low-pass filter or a soft saturation "
            "cannot be caught there. Name a member that moves in step as the partner."
        )
    if len(partners) == 1:
        sentences.append("With only one sensor on the site, a dead one cannot be told from a calm day.")
    return [*sentences, NEVER_CAUGHT] if len(alone) < len(partners) else sentences
