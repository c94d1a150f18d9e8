"""Hears every member on a shaking, has it reviewed, and hands each its finding."""

import logging
from collections.abc import Mapping
from zlib import crc32

from shm_agent.monitor.findings import BLIND_AFTER, Span
from shm_agent.monitor.monitor import Monitor
from shm_agent.site.clocks import SiteClock
from shm_agent.site.evidence import MemberReview, Review
from shm_agent.site.member_in_shaking import MemberInShaking
from shm_agent.site.review import review
from shm_agent.site.shaking import Shaking

log = logging.getLogger(__name__)


class ShakingReviewer:
    """It announces the `untold` events of each member as they are judged, and adds to `touched`."""

    def __init__(
        self,
        monitors: Mapping[str, Monitor],
        clock: SiteClock,
        untold: dict[str, list[int]],
        touched: set[str],
        live: bool,
    ) -> None:
        self._live = live
        self._monitors, self._clock, self._untold, self._touched = monitors, clock, untold, touched
        self._spotless: dict[int, Review] = {}
        """The reviews of open shakings that had all their data and found nothing, which need no second."""

    def hear(self, shaking: Shaking, whole: bool, changed: bool) -> int | None:
        """Returns a checksum of who is in doubt, or None if no member has moved then after all.

        `whole` says that the shaking is over, and `changed` that something has touched it since it was heard.
        """
        found = self._spotless.pop(shaking.number, None)
        if changed:
            found = None
        heard = {name: MemberInShaking(monitor, shaking) for name, monitor in self._monitors.items()}
        called = {name: each for name, each in heard.items() if each.called}
        # What a member has shown is not forgotten when it is replaced, removed or sealed.
        depleted, shaking.heard = len(called) < shaking.heard, max(len(called), shaking.heard)
        spans = [(e.start - each.offset, e.end - each.offset) for each in heard.values() for e in each.events]
        if not (shaking.declared or depleted or self._trim(shaking, spans, heard)):
            self.forget(shaking)
            return None
        heard, mattered = called, shaking.matters
        if found is None:
            found = self._review(shaking, heard, whole, recalled=depleted and mattered)
        shaking.matters = found.matters or (mattered and depleted)
        nothing, doubted = MemberReview(), []
        for name, each in heard.items():
            finding = found.findings.get(name, nothing)
            if (partner := each.monitor.member.estimated_from) and partner in found.findings:
                finding = each.inherited(found.findings[partner], heard[partner])
            if depleted:
                finding = each.with_lost_witnesses(finding)
            if each.conclude(finding, whole):
                self._touched.add(name)
                self._tell(each, summarised=shaking.told is not None)
            doubted += [name] * bool(finding.faults)
        return crc32("\n".join(doubted).encode())

    def _review(
        self, shaking: Shaking, heard: dict[str, MemberInShaking], whole: bool, recalled: bool
    ) -> Review:
        sensors = {name: each for name, each in heard.items() if each.monitor.has_sensor}
        try:
            seen = [each.observation(self._clock.is_known(name)) for name, each in sensors.items()]
            found = review(shaking.start, shaking.end, seen, shaking.declared, recalled)
        except Exception:
            if not self._live:
                raise
            # The shaking is stored, so a defect would otherwise stop the service at every start.
            log.exception("cannot review shaking %d, so every member is in doubt", shaking.number)
            return Review({name: MemberReview(["unreviewed"]) for name in sensors}, matters=True)
        unsettled = any(each.faults or any(event.open for event in each.events) for each in seen)
        if not (whole or unsettled or found.findings):
            self._spotless[shaking.number] = found
        return found

    def _trim(self, shaking: Shaking, spans: list[Span], heard: dict[str, MemberInShaking]) -> bool:
        """A recount may have left less of a shaking. Returns whether anything is left."""
        if not spans:
            faults = (
                f
                for each in heard.values()
                for f in each.monitor.shelves.faults.between(each.start, each.end)
            )
            return any(fault.kind == "oversize" for fault in faults)
        start, end = max(shaking.start, min(a for a, _ in spans)), min(shaking.end, max(b for _, b in spans))
        if start <= end and (start, end) != (shaking.start, shaking.end):
            shaking.start, shaking.end = start, end
            for each in heard.values():
                each.start, each.end = start + each.offset, end + each.offset
        return True

    def _tell(self, testimony: MemberInShaking, summarised: bool) -> None:
        monitor, untold = testimony.monitor, self._untold.get(testimony.monitor.member.id, [])
        for event in testimony.events if untold else ():
            if event.number in untold and event.end <= testimony.end + 1e-3:
                untold.remove(event.number)
                if event.verdict is None or event.open or event.end > (monitor.time or 0.0) - BLIND_AFTER:
                    status = monitor.status()
                    if summarised:  # People hear of an event only in a summary, and no other may follow.
                        monitor.announcer.verdict(status, at_once=True)
                    monitor.announcer.event(event, status)
                monitor.shelves.events.put(event)
                monitor.changes.concluded[event.number] = event
        if not untold:
            self._untold.pop(monitor.member.id, None)

    def forget(self, shaking: Shaking) -> None:
        self._spotless.pop(shaking.number, None)
        for name, monitor in self._monitors.items():
            testimony = MemberInShaking(monitor, shaking)
            testimony.events = []
            if testimony.end > monitor.history.floor and testimony.conclude(MemberReview(), whole=True):
                self._touched.add(name)
