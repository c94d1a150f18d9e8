"""Hands a request to the running service, or carries it out directly when there is none."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

from shm_agent.common.errors import ShmError
from shm_agent.settings import Settings
from shm_agent.store.database import FILE_NAME, InUseError, explained, no_state_yet, ownership
from shm_agent.store.requests import Answer, Request, ticket
from shm_agent.store.store import Store

_PATIENCE = 30.0
_PATIENCE_AT_WORK = 1800.0


@contextmanager
def waiting(folder: Path, dry_run: bool = False) -> Iterator[BinaryIO]:
    """A command's ticket. A dry run needs no right to write the state, and leaves no folder behind."""
    if dry_run:
        with TemporaryFile() as nowhere:
            yield nowhere
        return
    with ExitStack() as stack:
        with explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(ticket(folder))
        yield file


def submit(settings: Settings, request: Request, staged: BinaryIO | None = None) -> str:
    """Returns what has been done. An import brings the ticket on which it has `staged` its samples."""
    members = [*request.imported, *filter(None, [request.member])]
    request.digests = {name: settings.member(name).digest() for name in members}
    if not Store.exists_in(settings.state_dir) and not staged:
        raise no_state_yet(settings.state_dir)
    with nullcontext(staged) if staged else waiting(settings.state_dir) as file:
        request.ticket = Path(file.name).name
        try:
            with ownership(settings.state_dir):
                answer = _apply(settings, request)
        except InUseError:
            answer = _ask_service(settings, request)
    if not answer.done:
        raise ShmError(answer.message)
    return answer.message


def _apply(settings: Settings, request: Request) -> Answer:
    from shm_agent.agent.actions import apply, member_decided
    from shm_agent.agent.site_runner import SiteRunner

    with Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store, member_decided(request, store))
        answer = apply(runner, request)
        if answer.done:
            runner.wind_up()
    return answer


def _ask_service(settings: Settings, request: Request) -> Answer:
    with Store(settings.state_dir / FILE_NAME, as_it_is=True) as store:
        if store.format_is_old:
            return Answer(False, "the running agent is of an older version; restart it, and repeat this")
        number, asked = store.requests.add(request), time.monotonic()
        try:
            while True:
                at_work, answer = store.requests.answer_to(number)
                if answer or time.monotonic() - asked > (_PATIENCE_AT_WORK if at_work else _PATIENCE):
                    break
                time.sleep(0.05)
        finally:
            store.requests.remove(number)
    return answer or Answer(
        False,
        "the running agent has not answered; see its log, and `shm-agent audit` before you repeat this. "
        "An import can always be repeated",
    )
