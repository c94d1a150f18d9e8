"""Carries out a request about a member: through the running service, or directly when there is none."""

import time

from shm_agent.common.errors import ShmError
from shm_agent.settings import Settings
from shm_agent.store.database import FILE_NAME, InUseError, no_state_yet, ownership
from shm_agent.store.requests import Answer, Request
from shm_agent.store.store import Store

_PATIENCE = 30.0


def submit(settings: Settings, request: Request) -> str:
    """Returns the sentence that went into the audit trail."""
    settings.member(request.member)
    if not Store.exists_in(settings.state_dir):
        raise no_state_yet(settings.state_dir)
    try:
        with ownership(settings.state_dir):
            answer = _apply(settings, request)
    except InUseError:
        answer = _ask_service(settings, request)
    if not answer.done:
        raise ShmError(answer.message)
    return answer.message


def _apply(settings: Settings, request: Request) -> Answer:
    from shm_agent.agent.station import Station

    with Store.for_counting(settings.state_dir) as store:
        settles = request.action in ("replace", "carry", "rescale")
        station = Station(settings, store, request if settles else None)
        recorded = [entry.message for entry in station.audit if entry.member == request.member]
        now = time.monotonic()
        answer = Answer(True, recorded[-1]) if settles and recorded else station.apply(request, now)
        if answer.done:
            for member in station.monitors:
                station.collect(member, now)
            if settles:
                station.dispatcher.report(request.member)
            station.commit(now)
    return answer


def _ask_service(settings: Settings, request: Request) -> Answer:
    with Store(settings.state_dir / FILE_NAME) as store:
        number = store.requests.add(request)
        deadline = time.monotonic() + _PATIENCE
        try:
            while (answer := store.requests.answer_to(number)) is None and time.monotonic() < deadline:
                time.sleep(0.05)
        finally:
            store.requests.remove(number)
    return answer or Answer(
        False, "the running agent has not answered; see its log, and `shm-agent audit` before you repeat this"
    )
