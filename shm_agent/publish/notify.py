"""Sends notices to people through Apprise: email, chat or a webhook."""

import queue
import re
import sqlite3
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from shm_agent.common.errors import ConfigError
from shm_agent.publish import apprise_child
from shm_agent.publish.apprise_child import AppriseResult, Job
from shm_agent.publish.notices import Notice, next_message, superseded
from shm_agent.publish.sender import Backoff, Sender
from shm_agent.store.outbox import OutboxEntry

if TYPE_CHECKING:
    from shm_agent.publish.settings import NotifySettings

_REFUSALS = 3
"""How many refusals in a row make a lasting one."""
_PATIENCE = {
    re.compile(r"mail server answered 5|HTTP 4(00|10|13|22)"): 0.0,
    re.compile(r"refused the login|HTTP (3|4(?!08|25|29))"): 3600.0,
}
"""Refusals, and the seconds that each must last. A proxy gives the second sort while its server restarts."""


class _Target(NamedTuple):
    url: str
    label: str


@dataclass(eq=False)
class _Recipient:
    """One person or room of a URL. Until Apprise has listed them, one without a fingerprint stands in."""

    key: str
    label: str
    fingerprint: str | None = None
    place: int = 0
    backoff: Backoff = field(default_factory=lambda: Backoff(2.0, 120.0))
    in_flight: list[int] | None = None
    refusals: int = 0
    refused_since: float = 0.0
    given_up: dict[int, str] = field(default_factory=dict)
    """Why, for each notice that still waits for someone else."""


def target_keys(settings: "NotifySettings") -> list[str]:
    """The outbox key of each distinct URL. It survives restarts and a change of order."""
    return list(_targets(settings))


def check_urls(settings: "NotifySettings") -> None:
    """Raise ConfigError for a URL that Apprise cannot use, without showing it. Nothing is sent."""
    targets = _targets(settings).values()
    for target, outcome in zip(targets, _run([Job(target.url) for target in targets]), strict=True):
        if outcome.problem in (apprise_child.BAD_URL, apprise_child.SEVERAL_URLS):
            raise ConfigError(f"notify.urls: {target.label}: {outcome.problem}")


def send_test(settings: "NotifySettings", title: str, body: str) -> list[tuple[str, str | None]]:
    """Send to every recipient now. Gives each one's label, and its problem or None."""
    targets = _targets(settings).values()
    labels, jobs = [], []
    for target, listing in zip(targets, _run([Job(target.url) for target in targets]), strict=True):
        for place, (_, name) in enumerate(listing.recipients or [("", "")]):
            labels.append(_label(target, name))
            jobs.append(Job(target.url, Notice(title, body, "info"), place))
    return [(label, outcome.problem) for label, outcome in zip(labels, _run(jobs), strict=True)]


def _run(jobs: list[Job]) -> list[AppriseResult]:
    found = dict(apprise_child.outcomes(apprise_child.start(), jobs)) if jobs else {}
    return [found[index] for index in range(len(jobs))]


def _targets(settings: "NotifySettings") -> dict[str, _Target]:
    targets: dict[str, _Target] = {}
    for number, secret in enumerate(settings.urls, 1):
        url = secret.get_secret_value().strip()
        # Only the scheme is safe to show: many services keep their token where the host would be.
        scheme = re.match(r"[a-z0-9]{1,20}://", url, re.IGNORECASE)
        label = f"URL {number} ({scheme[0]})" if scheme else f"URL {number}"
        targets.setdefault(apprise_child.fingerprint(url), _Target(url, label))
    return targets


def _label(target: _Target, name: str) -> str:
    return f"{target.label}, {name}" if name else target.label


class NotifySender(Sender):
    """Each recipient has its own back-off, so a dead one neither delays nor repeats the others.

    A notice is queued once for each URL, and notes whom it has reached. One for a URL that has left the
    config goes to all present recipients, since that URL may only have a new password.
    """

    def __init__(self, settings: "NotifySettings", connect: Callable[[], sqlite3.Connection]) -> None:
        super().__init__("Notifications", "notify", connect)
        self._targets = _targets(settings)
        self._recipients = [_Recipient(key, target.label) for key, target in self._targets.items()]
        self._finished: queue.SimpleQueue[tuple[_Recipient, AppriseResult]] = queue.SimpleQueue()
        self._children: set[apprise_child.Child] = set()
        # What waits, read anew in each step.
        self._entries: dict[int, OutboxEntry] = {}
        self._notices: dict[int, Notice] = {}

    def stop(self, timeout: float = 2.0) -> None:
        """As for any sender, and leave no child process behind."""
        super().stop(timeout)
        self._close()

    def _send(self, last_try: bool) -> float | None:
        self._read_notices()
        while not self._finished.empty():
            self._note_outcome(*self._finished.get())
        self._close_finished()
        self._launch(last_try)
        pauses = [pause for recipient in self._recipients if (pause := recipient.backoff.remaining)]
        if self._notices and any(recipient.in_flight is not None for recipient in self._recipients):
            return min([float(apprise_child.LIFE_SECONDS), *pauses])  # An outcome wakes us sooner.
        return self._retry_in(min(pauses)) if pauses else None

    def _read_notices(self) -> None:
        """Also strikes outdated verdicts, from what is set aside too, before any newer one is sent."""
        waiting = self._waiting(sys.maxsize)
        aside = [refused.entry for refused in self._outbox.refused("notify")] if waiting else []
        self._entries = {entry.id: entry for entry in waiting}
        notices: dict[int, Notice] = {}
        for entry in (*aside, *waiting):
            try:
                if body := self._amended.get(entry.id, entry.body or "null"):
                    notices[entry.id] = msgspec.json.decode(body, type=Notice)
            except msgspec.DecodeError:
                if entry.id in self._entries:
                    self._refused([entry], "it is not an alert with a title, body and level")
        for number, notice in list(superseded(notices)):
            notices[number] = notice
            if notice.body:
                self._amend(number, notice)
            else:
                self._amended[number] = ""
                del notices[number]
        self._notices = {number: notices[number] for number in self._entries if number in notices}

    def _amend(self, number: int, notice: Notice) -> None:
        self._amended[number] = msgspec.json.encode(notice).decode()

    def _is_owed(self, number: int, recipient: _Recipient) -> bool:
        key = self._entries[number].key
        is_addressed = key == recipient.key or key not in self._targets
        return is_addressed and recipient.fingerprint not in self._notices[number].served

    def _note_outcome(self, recipient: _Recipient, outcome: AppriseResult) -> None:
        numbers = [number for number in recipient.in_flight or () if number in self._notices]
        recipient.in_flight = None
        problem = outcome.problem and f"{recipient.label}: {outcome.problem}"
        self._report(recipient.label, problem)
        if problem:
            recipient.backoff.fail()
            if self._has_lasted(recipient, outcome.problem or "") and len(numbers) == 1:
                recipient.given_up[numbers[0]] = problem
                recipient.backoff.reset()
        elif recipient.fingerprint is None:
            self._recipients.remove(recipient)
            self._recipients += [
                _Recipient(recipient.key, _label(self._targets[recipient.key], name), fingerprint, place)
                for place, (fingerprint, name) in enumerate(outcome.recipients)
            ]
        else:
            recipient.backoff.reset()
            recipient.refusals = 0
            for number in numbers:
                self._notices[number].served.append(recipient.fingerprint)
                self._amend(number, self._notices[number])

    @staticmethod
    def _has_lasted(recipient: _Recipient, problem: str) -> bool:
        """Count a failure. True if it is a refusal that has gone on long enough to give up."""
        patience = next((seconds for words, seconds in _PATIENCE.items() if words.search(problem)), None)
        if patience is None or not recipient.refusals:
            recipient.refused_since = time.monotonic()
        if patience is None:
            recipient.refusals = 0
            return False
        recipient.refusals += 1
        return recipient.refusals >= _REFUSALS and time.monotonic() - recipient.refused_since >= patience

    def _close_finished(self) -> None:
        """Remove each notice that all have, and set aside each that the rest have refused."""
        for number in list(self._notices):
            owed = [recipient for recipient in self._recipients if self._is_owed(number, recipient)]
            if not all(number in recipient.given_up for recipient in owed):
                continue
            if owed or not self._recipients:
                reasons = "; ".join(recipient.given_up[number] for recipient in owed)
                self._refused([self._entries[number]], reasons or "no notify URL is configured any more")
            else:
                self._delivered([self._entries[number]])
            del self._notices[number]
        for recipient in self._recipients:
            recipient.given_up = {n: why for n, why in recipient.given_up.items() if n in self._notices}

    def _launch(self, last_try: bool) -> None:
        taken: list[tuple[_Recipient, list[int]]] = []
        jobs: list[Job] = []
        for recipient in self._recipients:
            owed = [number for number in self._notices if self._is_owed(number, recipient)]
            if not owed and recipient.fingerprint:
                self._report(recipient.label, None)  # What is set aside is a problem of its own.
            if recipient.in_flight is not None or (recipient.backoff.remaining and not last_try):
                continue
            url = self._targets[recipient.key].url
            if recipient.fingerprint is None:
                taken.append((recipient, []))
                jobs.append(Job(url))
            elif numbers := [number for number in owed if number not in recipient.given_up]:
                # After a refusal the newest goes alone, in case an older one was the cause.
                numbers = numbers[-1:] if recipient.refusals else numbers
                message, covered = next_message([self._notices[number] for number in numbers])
                taken.append((recipient, numbers[covered]))
                jobs.append(Job(url, message, recipient.place))
        if jobs and not self._is_overdue:
            self._start(jobs, [recipient for recipient, _ in taken])
            for recipient, numbers in taken:
                recipient.in_flight = numbers

    def _start(self, jobs: list[Job], recipients: list[_Recipient]) -> None:
        def watch() -> None:
            for index, outcome in apprise_child.outcomes(child, jobs):
                self._finished.put((recipients[index], outcome))
                self.wake()
            self._children.discard(child)

        self._children.add(child := apprise_child.start())
        try:
            threading.Thread(target=watch, name="notify", daemon=True).start()
        except RuntimeError:
            self._children.discard(child)
            with child:
                child.kill()
            raise

    def _close(self) -> None:
        for child in self._children.copy():
            child.kill()
