"""A notice to people as the outbox holds it, and how those that wait become one message."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import msgspec

JOIN_ABOVE = 3
"""Up to this many notices go one by one in their order, unless one of them states a verdict."""
_JOINED_CHARACTERS = 30_000
_GRAVITY = {"info": 0, "warning": 1, "critical": 2}


class Notice(msgspec.Struct, omit_defaults=True):
    title: str
    body: str
    level: str
    verdicts: dict[str, list[str]] | None = None
    """For each member, the lines of `body` that state its verdict. Format 1 did not say."""
    served: list[str] = []
    """The fingerprints of the recipients who have it already."""


def superseded(notices: Mapping[int, Notice]) -> Iterator[tuple[int, Notice]]:
    """Those that a notice with a higher id outdates, each with only what still holds.

    Lines are struck and never whole notices, so that news of another member is not lost.
    """
    newest: dict[str, list[str]] = {}
    for number, notice in sorted(notices.items(), reverse=True):
        if notice.verdicts is None:
            if newest:
                title = f"Earlier, and verdicts may have changed since: {notice.title}"
                yield number, msgspec.structs.replace(notice, title=title, verdicts={})
            continue
        # Equal lines still hold. They may be the same notice, queued for another URL.
        kept = {name: said for name, said in notice.verdicts.items() if newest.setdefault(name, said) == said}
        if kept != notice.verdicts:
            yield number, _reduced(notice, kept)


def _reduced(notice: Notice, kept: dict[str, list[str]]) -> Notice:
    body = f"\n{notice.body}\n"
    for member, lines in (notice.verdicts or {}).items():
        for text in () if member in kept else lines:
            body = body.replace(f"\n{text}\n", "\n", 1)
    # The title and the level told of the struck verdicts too.
    site, colon, _ = notice.title.partition(": ")
    stated = [lines[-1] for lines in kept.values() if lines]
    subject = min(stated, key=body.find, default="earlier news").partition(". ")[0]
    title = f"{site}: {subject}" if colon else subject
    level = "warning" if notice.level == "critical" and not kept else notice.level
    return Notice(title, body.strip(), level, kept, notice.served)


def _text(notice: Notice) -> str:
    return f"{notice.title}\n{notice.body}"


def next_message(notices: Sequence[Notice]) -> tuple[Notice, slice]:
    """What to send of one recipient's notices, oldest first, and which of them that covers."""
    # A notice that was queued for several URLs is there several times, if they have left the config.
    copies = [len(list(group)) for _, group in groupby(notices, key=_text)]
    if len(copies) <= JOIN_ABOVE and not any(notice.verdicts for notice in notices):
        return notices[0], slice(copies[0])
    parts: dict[str, Notice] = {}
    room, count = _JOINED_CHARACTERS, 0
    for notice in reversed(notices):
        text = _text(notice)
        room -= len(text)
        if parts and room < 0:
            break
        parts.setdefault(text, notice)
        count += 1
    gravest = max(parts.values(), key=lambda notice: _GRAVITY.get(notice.level, 1))
    if len(parts) > 1:
        title = f"{len(parts)} alerts, among them: {gravest.title}"
        gravest = Notice(title, "\n\n".join(["The newest comes first.", *parts]), gravest.level)
    return gravest, slice(-count, None)
