"""Runs Apprise in a short-lived child process, which is this module.

Apprise would hold about 20 MB for good, and its log quotes URLs. The child reads its jobs from stdin and
prints one outcome for each.
"""

import hashlib
import json
import logging
import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import msgspec

from shm_agent.publish.notices import Notice

LIFE_SECONDS = 90
BAD_URL = "Apprise cannot use this URL; check its form in Apprise's list of services"
SEVERAL_URLS = "this holds several URLs; give each its own item in the list"
_AT_ONCE = 3
_TYPES = {"info": "info", "warning": "warning", "critical": "failure"}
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


class Job(msgspec.Struct):
    """Send a notice to the recipient at `place` among the URL's. Without a notice, only list them."""

    url: str
    notice: Notice | None = None
    place: int = 0


class AppriseResult(msgspec.Struct):
    problem: str | None = None
    recipients: list[tuple[str, str]] = []
    """Of a listing: each one's fingerprint, and a name that is safe to show ("" for a URL's only one)."""


Child = subprocess.Popen[bytes]


@cache
def fingerprint(secret: str) -> str:
    """A slow hash, because it goes into backups and a URL may hold a weak password."""
    return hashlib.pbkdf2_hmac(
        "sha256", secret.encode(errors="replace"), b"shm-agent notify", 50_000, 8
    ).hex()


def start() -> Child:
    # -P keeps the working folder off the import path. In its own session, Ctrl-C does not cut a send short.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def outcomes(child: Child, jobs: Sequence[Job]) -> Iterator[tuple[int, AppriseResult]]:
    """Hand the jobs over, and yield exactly one outcome with each one's index, as soon as it is known."""
    assert child.stdin is not None
    assert child.stdout is not None
    unanswered = set(range(len(jobs)))
    with suppress(OSError), child:
        child.stdin.write(json.dumps(msgspec.to_builtins(jobs), ensure_ascii=False).encode(errors="replace"))
        child.stdin.close()
        for text in child.stdout:
            with suppress(msgspec.DecodeError, KeyError):
                index, outcome = msgspec.json.decode(text, type=tuple[int, AppriseResult])
                unanswered.remove(index)
                yield index, outcome
    is_late = child.returncode == -signal.SIGALRM
    for index in unanswered:
        yield (
            index,
            AppriseResult(
                "no answer in time" if is_late else f"Apprise ended with status {child.returncode}"
            ),
        )


_heard: ContextVar[list[str]] = ContextVar("heard")


class _LogCollector(logging.Handler):
    """Keeps each job's share of Apprise's log."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(Exception):
            _heard.get().append(record.getMessage())


def _recipients(service: Any) -> list[Any]:
    """The targets that can be sent to one by one, or none if the service has to be taken whole.

    Apprise calls a URL failed when one recipient fails, and a retry would repeat it for the others.
    """
    targets = getattr(service, "targets", None)
    if not isinstance(targets, list) or len(targets) != len(service):
        return []
    if not all(isinstance(target, str | int | tuple) for target in targets):  # Nothing to know them by.
        return []
    if _is_mail(service):  # A server that refuses a copy, and takes the rest, reports no failure at all.
        copies = (service.cc | service.bcc) - {address for _, address in targets}
        targets = targets + [(False, address) for address in sorted(copies)]
    by_address = {_address(service, target): target for target in targets}
    return [by_address[address] for address in sorted(by_address)]


def _is_mail(service: Any) -> bool:
    return hasattr(service, "smtp_host") and hasattr(service, "bcc")


def _address(service: Any, target: Any) -> str:
    return str(target[1] if _is_mail(service) else target)


def _list_recipients(url: str, service: Any) -> AppriseResult:
    addresses = [_address(service, target) for target in _recipients(service)]
    if not addresses:
        return AppriseResult(None, [(fingerprint(url), "")])
    # Other services may have a token for an address.
    names = addresses if _is_mail(service) else [f"recipient {n + 1}" for n in range(len(addresses))]
    names = names if len(names) > 1 else [""]
    return AppriseResult(
        None, [(fingerprint(address), name) for address, name in zip(addresses, names, strict=True)]
    )


def _do(job: Job) -> AppriseResult:
    import apprise

    heard: list[str] = []
    _heard.set(heard)
    # A redirected POST turns into a GET, which would pass for a delivery.
    asset = apprise.AppriseAsset(app_id="shm-agent", app_desc="shm-agent", http_redirects=False)
    services = apprise.Apprise(asset=asset)
    if not services.add(job.url) or not services:
        return AppriseResult(BAD_URL)
    if len(services) > 1:
        return AppriseResult(SEVERAL_URLS)
    service: Any = services[0]
    if job.notice is None:
        return _list_recipients(job.url, service)
    if len(recipients := _recipients(service)) > 1:
        service.targets = [recipients[job.place]]
        if _is_mail(service):
            service.cc, service.bcc = set(), set()
    if "overflow=" not in job.url:
        # A service refuses an overlong message for ever.
        service.overflow_mode = apprise.OverflowMode.SPLIT
    # A zero-width space keeps a member's name from calling a whole chat room.
    title, body = (_MENTION.sub("@\u200b", text) for text in (job.notice.title, job.notice.body))
    title = " ".join(title.split())
    kind = _TYPES.get(job.notice.level, "warning")
    if services.notify(body or title, title, kind, body_format=apprise.NotifyFormat.TEXT):
        return AppriseResult()
    # Apprise also logs the payload, whose words are no evidence.
    evidence = "\n".join(text for text in heard if "payload" not in text[:40].lower())
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, evidence, re.IGNORECASE):
            return AppriseResult(match.expand(cause))
    return AppriseResult("the service did not take the message")


def _serve() -> None:
    """The child's whole life. The alarm ends it even if the agent was killed."""
    signal.alarm(LIFE_SECONDS)
    jobs = msgspec.json.decode(sys.stdin.buffer.read(), type=list[Job])
    results, sys.stdout = sys.stdout.buffer, sys.stderr
    import apprise

    logger = logging.getLogger(apprise.__name__)
    logger.setLevel(logging.DEBUG)
    logger.addHandler(_LogCollector())
    # The recipients of a URL go a few at a time, since mail servers limit a client's connections.
    with ExitStack() as stack:
        urls = {job.url for job in jobs}
        pools = {url: stack.enter_context(ThreadPoolExecutor(_AT_ONCE)) for url in urls}
        indices = {pools[job.url].submit(_do, job): index for index, job in enumerate(jobs)}
        for future in as_completed(indices):
            error = future.exception()
            outcome = (
                AppriseResult(f"Apprise failed with {type(error).__name__}") if error else future.result()
            )
            results.write(msgspec.json.encode((indices[future], outcome)) + b"\n")
            results.flush()


if __name__ == "__main__":
    _serve()
