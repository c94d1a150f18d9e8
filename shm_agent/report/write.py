"""The post-event report, as one self-contained HTML file and as JSON."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from shm_agent import __version__
from shm_agent.report import selection
from shm_agent.report.examination import Examine
from shm_agent.report.output import FORMAT_KEY, check_output, write_whole
from shm_agent.report.site_view import MemberView, SiteView, read_site

if TYPE_CHECKING:
    from shm_agent.settings import Settings


def write_report(
    settings: "Settings",
    output: Path,
    *,
    folder: Path | None = None,
    members: Sequence[str] | None = None,
    recordings: Sequence[Path] = (),
    keep: Sequence[Path] = (),
    remark: str = "",
    with_json: bool = True,
    examine: Examine | None = None,
) -> Path:
    """Write the HTML and the JSON beside it, or only JSON if `output` ends in .json. Returns the JSON's path.

    `recordings` are named as the source. Neither they nor the files in `keep` are ever overwritten.
    `remark` stands at the top. Without `with_json`, only the HTML is written, and its path is returned.
    Without `examine`, the report shows no evidence, and says that it was not verified.
    """
    page, data = check_output(output, [*recordings, *keep])
    site = read_site(settings, folder or settings.state_dir, members, examine, draw=page is not None)
    names = [path.name.encode(errors="replace").decode() for path in recordings]
    if page:
        from shm_agent.report.pages import POLICY, template

        parts = template("report.html").generate(
            name=settings.site,
            site=site,
            anchors={view.spec.id: f"member-{rank}" for rank, view in enumerate(site.members, 1)},
            stops={view.spec.id: stop for stop, view in enumerate(site.inspections, 1)},
            digest=settings.digest(),
            recordings=names,
            remark=remark,
            policy=POLICY,
            selection=selection,
        )
        write_whole(page, (part.encode() for part in parts))
        if not with_json:
            return page
    write_whole(data, _json(settings, site, names, remark))
    return data


def report_json(settings: "Settings", examine: Examine | None = None) -> Iterator[bytes]:
    return _json(settings, read_site(settings, settings.state_dir, None, examine, draw=False), [], "")


def _json(settings: "Settings", site: SiteView, recordings: list[str], remark: str) -> Iterator[bytes]:
    """A member to a line, so that years of events are never in memory as one text."""
    found = site.verification
    head = {
        FORMAT_KEY: 1,
        "site": settings.site,
        "time": site.time,
        "version": __version__,
        "config_digest": settings.digest(),
        "recordings": recordings,
        "remark": remark,
        "agent": site.agent,
        "unlisted_members": site.unlisted,
        "uncompared_members": site.uncompared,
        "caveats": site.caveats,
        "verification": {"holds": not found.differences} | found._asdict() if found else None,
        "audit": [
            msgspec.to_builtins(entry) | {"undone_by": site.undone_by.get(entry.number)}
            for entry in site.audit
        ],
    }
    yield msgspec.json.encode(head).removesuffix(b"}") + b',"members":['
    for index, view in enumerate(site.members):
        yield (b",\n" if index else b"\n") + msgspec.json.encode(_member(view))
    yield b"\n]}\n"


def _member(view: MemberView) -> dict[str, Any]:
    return view.status | {
        "damage_before": view.damage_before,
        "curve": view.member.curve.info,
        "config_change": view.config_change,
        "event_log": view.events,
        "routine_days": view.routine_days,
        "fault_log": view.faults,
        "archived": view.archived,
        "explanation": view.explanation,
    }
