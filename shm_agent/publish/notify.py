"""Sends alerts to people through Apprise: email, chat or a webhook.

Apprise would hold about 20 MB for good, and its log quotes URLs. So it only ever runs in a short-lived
child process, which is this module. The child reads its jobs from stdin and prints one result for each.
"""

import hashlib
import json
import logging
import queue
import re
import signal
import sqlite3
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from shm_agent.common.errors import ConfigError
from shm_agent.publish.sender import Backoff, Sender
from shm_agent.store.outbox import Entry

if TYPE_CHECKING:
    from shm_agent.publish.settings import NotifySettings

log = logging.getLogger(__name__)

JOIN_ABOVE = 3
"""A target with more alerts waiting than this gets them as one message."""
_JOINED_ALERTS = 500
_JOINED_CHARACTERS = 30_000
_CHILD_SECONDS = 90
_LEVELS = {"info": "info", "warning": "warning", "critical": "failure"}
"""Our levels in rising order, with Apprise's name for each."""
_BAD_URL = "Apprise cannot use this URL; check its form in Apprise's list of services"
_SEVERAL_URLS = "this holds several URLs; give each its own item in the list"
_CAUSES = {
    r"\b(?:error|status(?: code)?)[=: ]+([345]\d\d)\b": r"the service answered HTTP \1",
    r"\(53[045], ": "the mail server refused the login",
    r"\(([45]\d\d), b['\"]": r"the mail server answered \1",
    r"CERTIFICATE_VERIFY_FAILED": "the certificate is not trusted",
    r"\[SSL|STARTTLS": "TLS failed",
    r"Connection refused": "the connection was refused",
    r"name resolution|service not known|Failed to resolve": "the host name is not found",
    r"unreachable|No route to host": "the network is unreachable",
    r"timed out": "no answer in time",
}
"""What to look for in Apprise's log, and our own words for it. No text of that log is passed on."""
_MENTION = re.compile(r"(?<!\w)@(?=(?:everyone|here|channel|all|room)\b)|(?<=<)@")


class _Message(NamedTuple):
    title: str
    body: str
    level: str


class _Target(NamedTuple):
    url: str
    label: str


_Jobs = dict[str, tuple[str, _Message | None]]
"""For each target's key, its URL and what to send. Without a message the URL is only checked."""


def target_keys(settings: "NotifySettings") -> list[str]:
    """The outbox key of each distinct URL. It survives restarts and a change of order."""
    return list(_targets(settings))


def check_urls(settings: "NotifySettings") -> None:
    """Raise ConfigError for a URL that Apprise cannot use, without showing it. Nothing is sent."""
    for label, problem in _try_all(settings, None):
        if problem in (_BAD_URL, _SEVERAL_URLS):
            raise ConfigError(f"notify.urls: {label}: {problem}")


def send_test(settings: "NotifySettings", title: str, body: str) -> list[tuple[str, str | None]]:
    """Send to every target now. Gives each one's label, and its problem or None."""
    return _try_all(settings, _Message(title, body, "info"))


def _try_all(settings: "NotifySettings", message: _Message | None) -> list[tuple[str, str | None]]:
    if not (targets := _targets(settings)):
        return []
    results = dict(_results(_start_child(), {key: (target.url, message) for key, target in targets.items()}))
    return [(target.label, results[key]) for key, target in targets.items()]


def _targets(settings: "NotifySettings") -> dict[str, _Target]:
    targets: dict[str, _Target] = {}
    for number, secret in enumerate(settings.urls, 1):
        url = secret.get_secret_value().strip()
        # Only the scheme is safe to show: many services keep their token where the host would be.
        scheme = re.match(r"[a-z0-9]{1,20}://", url, re.IGNORECASE)
        label = f"URL {number} ({scheme[0]})" if scheme else f"URL {number}"
        targets.setdefault(_digest(url), _Target(url, label))
    return targets


@cache
def _digest(url: str) -> str:
    # A slow hash, because the key goes into backups and the URL may hold a weak password.
    return hashlib.pbkdf2_hmac("sha256", url.encode(errors="replace"), b"shm-agent notify", 50_000, 8).hex()


class NotifySender(Sender):
    """Each target has its own queue and back-off, so a dead one neither delays nor repeats the others."""

    def __init__(self, settings: "NotifySettings", connect: Callable[[], sqlite3.Connection]) -> None:
        super().__init__("Notifications", "notify", connect)
        self._targets = _targets(settings)
        self._backoffs = {key: Backoff(2.0, 120.0) for key in self._targets}
        self._in_flight: dict[str, list[Entry]] = {}
        self._finished: queue.SimpleQueue[tuple[str, str | None]] = queue.SimpleQueue()
        self._children: set[subprocess.Popen[bytes]] = set()

    def stop(self, timeout: float = 2.0) -> None:
        """As for any sender, and leave no child process behind."""
        super().stop(timeout)
        self._close()

    def _send(self, last_try: bool) -> float | None:
        self._collect()
        pauses = [pause for backoff in self._backoffs.values() if (pause := backoff.remaining)]
        try:
            for key in {
                entry.key for entry in self._outbox.peek("notify", sys.maxsize)
            } - self._targets.keys():
                self._pass_on(key)
        finally:  # A disk that refuses the above must not hold back the other alerts.
            self._launch(last_try)
        if self._in_flight:
            return min([float(_CHILD_SECONDS), *pauses])  # A result wakes us sooner.
        return self._retry_in(min(pauses)) if pauses else None

    def _collect(self) -> None:
        while not self._finished.empty():
            key, problem = self._finished.get()
            entries = self._in_flight.pop(key)
            self._report(key, problem and f"{self._targets[key].label}: {problem}")
            if problem:
                self._backoffs[key].fail()
            else:
                self._backoffs[key].reset()
                self._delivered(entries)

    def _pass_on(self, old_key: str) -> None:
        """Give a removed target's alerts to the present ones: the URL may only have a new password."""
        entries = self._waiting(_JOINED_ALERTS, old_key)
        if not entries:
            return
        if not self._targets:
            self._refused(entries, "no notify URL is configured any more")
            return
        outbox = self._outbox
        with outbox.transaction():
            for key in self._targets:
                queued = {entry.body for entry in outbox.peek("notify", sys.maxsize, key=key)}
                for entry in entries:
                    if entry.body not in queued:
                        outbox.add("notify", entry.body, key=key)
            outbox.remove(entry.id for entry in entries)
        log.info("%d alerts for a notify URL that was removed go to the present ones", len(entries))

    def _launch(self, last_try: bool) -> None:
        jobs: _Jobs = {}
        taken: dict[str, list[Entry]] = {}
        for key, target in self._targets.items():
            is_due = key not in self._in_flight and (last_try or not self._backoffs[key].remaining)
            if is_due and (alerts := self._next_alerts(key)):
                taken[key] = list(alerts)
                jobs[key] = target.url, _join(list(alerts.values()))
        if jobs and not self._is_overdue:
            self._children.add(child := _start_child())
            try:
                threading.Thread(target=self._watch, args=(child, jobs), name="notify", daemon=True).start()
            except RuntimeError:
                self._children.discard(child)
                with child:
                    child.kill()
                raise
            self._in_flight |= taken

    def _next_alerts(self, key: str) -> dict[Entry, _Message]:
        """The oldest alert for a target, or as much of a backlog as fits one message."""
        entries = self._waiting(_JOINED_ALERTS, key)
        alerts: dict[Entry, _Message] = {}
        room = _JOINED_CHARACTERS
        for entry in entries:
            room -= len(entry.body)
            if alerts and (room < 0 or len(entries) <= JOIN_ABOVE):
                break
            try:
                alert = json.loads(entry.body)
                level = alert["level"] if alert["level"] in _LEVELS else "warning"
                alerts[entry] = _Message(str(alert["title"]), str(alert["body"]), level)
            except (ValueError, KeyError, TypeError):
                self._refused([entry], "it is not an alert with a title, body and level")
        return alerts

    def _watch(self, child: "subprocess.Popen[bytes]", jobs: _Jobs) -> None:
        for result in _results(child, jobs):
            self._finished.put(result)
            self.wake()
        self._children.discard(child)

    def _close(self) -> None:
        for child in self._children.copy():
            child.kill()


def _join(messages: list[_Message]) -> _Message:
    if len(messages) == 1:
        return messages[0]
    gravest = max(reversed(messages), key=lambda message: list(_LEVELS).index(message.level))
    body = "\n\n".join(f"{message.title}\n{message.body}" for message in messages)
    return _Message(f"{len(messages)} alerts, among them: {gravest.title}", body, gravest.level)


def _start_child() -> "subprocess.Popen[bytes]":
    # -P keeps the working folder off the import path. In its own session, Ctrl-C does not cut a send short.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "shm_agent.publish.notify"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _results(child: "subprocess.Popen[bytes]", jobs: _Jobs) -> Iterator[tuple[str, str | None]]:
    """Hand the jobs over, and yield exactly one (key, problem or None) for each, as soon as it is known."""
    assert child.stdin is not None
    assert child.stdout is not None
    unanswered = set(jobs)
    with suppress(OSError), child:
        child.stdin.write(json.dumps(jobs).encode())
        child.stdin.close()
        for text in child.stdout:
            with suppress(ValueError, KeyError, TypeError):
                key, problem = json.loads(text)
                unanswered.remove(key)
                yield key, problem
    is_late = child.returncode == -signal.SIGALRM
    for key in unanswered:
        yield key, "no answer in time" if is_late else f"Apprise ended with status {child.returncode}"


_heard: ContextVar[list[str]] = ContextVar("heard")


class _Listener(logging.Handler):
    """Keeps each job's share of Apprise's log, in the child."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(Exception):
            _heard.get().append(record.getMessage())


def _deliver(url: str, message: list[str] | None) -> str | None:
    import apprise

    heard: list[str] = []
    _heard.set(heard)
    # A redirected POST turns into a GET, which would pass for a delivery.
    asset = apprise.AppriseAsset(app_id="shm-agent", app_desc="shm-agent", http_redirects=False)
    services = apprise.Apprise(asset=asset)
    if not services.add(url) or not services:
        return _BAD_URL
    if len(services) > 1:
        return _SEVERAL_URLS
    if message is None:
        return None
    if "overflow=" not in url:
        # A service refuses an overlong message for ever, and all later alerts would wait behind it.
        services[0].overflow_mode = apprise.OverflowMode.SPLIT
    # A zero-width space keeps a member's name from calling a whole chat room.
    title, body, level = (_MENTION.sub("@\u200b", text.encode(errors="replace").decode()) for text in message)
    title = " ".join(title.split())
    if services.notify(body or title, title, _LEVELS[level], body_format=apprise.NotifyFormat.TEXT):
        return None
    # Apprise also logs the payload, whose words are no evidence.
    evidence = "\n".join(text for text in heard if "payload" not in text[:40].lower())
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, evidence, re.IGNORECASE):
            return match.expand(cause)
    return "the service did not take the message"


def _serve() -> None:
    """The child's whole life. The alarm ends it even if the agent was killed."""
    signal.alarm(_CHILD_SECONDS)
    jobs = json.load(sys.stdin)
    results, sys.stdout = sys.stdout, sys.stderr
    import apprise

    logger = logging.getLogger(apprise.__name__)
    logger.setLevel(logging.DEBUG)
    logger.addHandler(_Listener())
    with ThreadPoolExecutor(len(jobs)) as pool:
        keys = {pool.submit(_deliver, *job): key for key, job in jobs.items()}
        for future in as_completed(keys):
            error = future.exception()
            problem = f"Apprise failed with {type(error).__name__}" if error else future.result()
            print(json.dumps([keys[future], problem]), file=results, flush=True)


if __name__ == "__main__":
    _serve()
