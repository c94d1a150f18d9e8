"""People get the newest verdict, whatever happens to the others on the list."""

import email
import email.policy
import json
from collections import Counter
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from shm_agent.publish import notify
from shm_agent.publish.notices import Notice, next_message, superseded
from shm_agent.publish.notify import NotifySender, send_test, target_keys
from shm_agent.publish.settings import NotifySettings
from tests.servers import Reply, Webhook, free_port, wait_until

pytestmark = pytest.mark.usefixtures("hurried")


def summary(level="info", **verdicts):
    lines = {member: [f"{member}: {verdict}."] for member, verdict in verdicts.items()}
    body = "\n".join(text for (text,) in lines.values())
    return Notice(f"lab: shaking, {', '.join(verdicts.values())}", body, level, lines)


def queue(state, settings, *notices):
    with state.outbox.transaction():
        for notice in notices:
            fields = {name: getattr(notice, name) for name in ("title", "body", "level", "verdicts")}
            for key in target_keys(settings):
                state.outbox.add("notify", json.dumps({k: v for k, v in fields.items() if v}), key=key)


def drained(state):
    wait_until(lambda: not state.outbox.depth()["notify"], 60, "an empty outbox")


@pytest.fixture
def mail():
    """`answers` holds the refusal for any name, and `letters(name)` gives the texts that reached it."""
    answers, tries, received = {}, Counter(), []

    async def check(server, session, envelope, address, options):
        tries[name := address.partition("@")[0]] += 1
        envelope.rcpt_tos += [] if name in answers else [name]
        return answers.get(name, "250 OK")

    async def accept(server, session, envelope):
        letter = email.message_from_bytes(envelope.content, policy=email.policy.default)
        text = f"{letter['Subject']}\n{letter.get_body(['plain']).get_content()}".replace("\r", "")
        received.extend((name, text) for name in envelope.rcpt_tos)
        return "250 OK"

    handler = SimpleNamespace(handle_RCPT=check, handle_DATA=accept)
    server = Controller(handler, "127.0.0.1", free_port(), server_hostname="test")
    server.start()
    url = f"mailto://127.0.0.1:{server.port}?format=text&from=shm@example.org&"
    yield SimpleNamespace(
        to=lambda query: NotifySettings(urls=[url + query.replace("@", "@example.org")]),
        answers=answers,
        tries=tries,
        letters=lambda name: [text for to, text in received if to == name],
    )
    server.stop()


@pytest.mark.parametrize("query", ["to=ann@,gone@", "to=ann@&cc=gone@"])
def test_a_dead_address_is_given_up_visibly_and_costs_the_others_nothing(query, state, mail):
    settings, mail.answers["gone"] = mail.to(query), "550 no such user"
    queue(state, settings, summary(L1="reuse", L2="inspect"))
    sender = state.run(NotifySender(settings, state.connect))
    drained(state)
    queue(state, settings, summary("critical", L1="replace"))
    sender.wake()
    drained(state)
    assert [text.split("\n")[0] for text in mail.letters("ann")] == [
        "lab: shaking, reuse, inspect",
        "lab: shaking, replace",
    ]
    assert mail.tries == {"ann": 2, "gone": 4}
    assert "gone@example.org: the mail server answered 550" in state.outbox.set_aside_problem()

    # The address is corrected, which changes the URL, and what was set aside is sent again.
    sender.stop(30)
    state.outbox.resend()
    state.run(NotifySender(mail.to("to=ann@,bob@"), state.connect))
    drained(state)
    [letter] = mail.letters("bob")
    assert letter.index("L1: replace.") < letter.index("L2: inspect.")
    assert "reuse" not in letter
    assert (len(mail.letters("ann")), state.outbox.set_aside_problem()) == (2, None)


def test_a_full_mailbox_is_waited_for_across_a_restart_and_gets_only_the_newest(state, mail):
    settings, mail.answers["bob"] = mail.to("to=ann@,bob@"), "452 try later"
    queue(state, settings, summary(L1="reuse"))
    sender = state.run(NotifySender(settings, state.connect))
    wait_until(lambda: mail.tries["bob"] > 3, 60)
    assert "bob@example.org: the mail server answered 452" in wait_until(lambda: sender.problem)
    sender.stop(30)
    queue(state, settings, summary("critical", L1="replace"))
    mail.answers.clear()
    sender = state.run(NotifySender(settings, state.connect))
    drained(state)
    assert [text.strip() for text in mail.letters("bob")] == ["lab: shaking, replace\nL1: replace."]
    assert len(mail.letters("ann")) == 2
    assert (sender.problem, state.outbox.set_aside_problem()) == (None, None)


def test_the_test_alert_names_each_recipient(mail):
    mail.answers["gone"] = "550 no such user"
    assert send_test(mail.to("to=ann@&bcc=gone@"), "title", "text") == [
        ("URL 1 (mailto://), ann@example.org", None),
        ("URL 1 (mailto://), gone@example.org", "the mail server answered 550"),
    ]


def test_a_notice_that_a_service_refuses_does_not_take_a_newer_one_with_it(state):
    with Webhook() as webhook:
        webhook._unscripted = lambda request: Reply(400 if b"poison" in request.body else 200)
        settings = NotifySettings(urls=[webhook.apprise_url])
        queue(state, settings, Notice("lab: fault", "poison", "warning"), summary("critical", L1="replace"))
        state.run(NotifySender(settings, state.connect))
        drained(state)
    assert [message["message"] for message in webhook.messages] == ["L1: replace."]
    assert ["poison" in refused.entry.body for refused in state.outbox.refused()] == [True]


def test_a_missing_page_is_given_up_only_after_an_hour(state, monkeypatch):
    with Webhook([404] * 99) as webhook:
        settings = NotifySettings(urls=[webhook.apprise_url])
        queue(state, settings, summary(L1="reuse"))
        state.run(NotifySender(settings, state.connect))
        wait_until(lambda: len(webhook.requests) > 3, 60)
        assert state.outbox.set_aside_problem() is None
        now = notify.time.monotonic
        monkeypatch.setattr(notify, "time", SimpleNamespace(monotonic=lambda: now() + 3600))
        assert "HTTP 404" in wait_until(state.outbox.set_aside_problem, 60)


def test_a_notice_of_format_1_arrives_whole_and_marked_below_a_newer_verdict(state):
    with Webhook() as first, Webhook() as second:
        settings = NotifySettings(urls=[first.apprise_url, second.apprise_url])
        queue(state, settings, Notice("lab: old", "L1: reuse.", "info"), summary("critical", L1="replace"))
        state.run(NotifySender(settings, state.connect))
        drained(state)
    assert first.messages == second.messages
    [message] = first.messages
    assert message["title"] == "2 alerts, among them: lab: shaking, replace"
    assert message["message"].endswith(
        "L1: replace.\n\nEarlier, and verdicts may have changed since: lab: old\nL1: reuse."
    )


def test_only_outdated_lines_are_struck():
    old = summary("critical", L1="replace", L10="replace", XL1="reuse")
    old.body = f"Shaking.\n{old.body}\nL1: the sensor is stuck."
    notices = {1: old, 2: summary(L1="inspect"), 3: summary(L1="reuse"), 4: summary(L1="reuse")}
    changed = dict(superseded(notices))
    assert (changed.keys(), changed[2].body) == ({1, 2}, "")
    assert changed[1].body == "Shaking.\nL10: replace.\nXL1: reuse.\nL1: the sensor is stuck."
    assert (changed[1].title, changed[1].level) == ("lab: L10: replace.", "critical")
    assert not dict(superseded(notices | changed))


def test_a_backlog_too_long_for_one_message_starts_with_the_newest():
    notices = [Notice(f"{number}", "x" * 12_000, "info", {}) for number in range(5)]
    message, covered = next_message(notices)
    assert (message.title, notices[covered]) == ("2 alerts, among them: 4", notices[3:])
