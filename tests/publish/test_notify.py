import email
import email.policy
import json
import logging
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from shm_agent.common.errors import ConfigError
from shm_agent.publish.notify import NotifySender, check_urls, send_test, target_keys
from shm_agent.publish.settings import NotifySettings
from tests.servers import Reply, Webhook, free_port, wait_until


def queue(state, settings, title, level="info", body="text"):
    for key in target_keys(settings):
        state.outbox.add("notify", json.dumps({"title": title, "body": body, "level": level}), key=key)


def titles(webhook):
    return [message["title"] for message in webhook.messages]


def drained(state):
    wait_until(lambda: not state.outbox.depth()["notify"], 30, "an empty outbox")


@pytest.fixture
def mail():
    received = []

    async def accept(server, session, envelope):
        if "nobody@example.org" in envelope.rcpt_tos:
            return "550 no such user"
        received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    server = Controller(SimpleNamespace(handle_DATA=accept), "127.0.0.1", free_port(), server_hostname="test")
    server.start()
    yield SimpleNamespace(url=f"mailto://127.0.0.1:{server.port}?from=shm@example.org&to=", received=received)
    server.stop()


def test_keys_follow_the_url_and_not_its_place():
    first, second = target_keys(NotifySettings(urls=["json://a", "json://b", "json://a"]))
    assert target_keys(NotifySettings(urls=["json://b", "json://a"])) == [second, first]


@pytest.mark.usefixtures("hurried")
def test_a_failing_or_hanging_target_neither_blocks_nor_repeats_another(state, caplog):
    caplog.set_level(logging.DEBUG)
    with Webhook([Reply(delay=600)]) as hanging, Webhook([500, 500]) as failing, Webhook() as good:
        urls = [hanging.apprise_url + "?rto=600", failing.apprise_url + "/hunter2", good.apprise_url]
        settings = NotifySettings(urls=urls)
        queue(state, settings, "one", "warning")
        queue(state, settings, "two", "critical")
        sender = state.run(NotifySender(settings, state.connect))
        wait_until(lambda: sender.sent == 4, 30)
        children = list(sender._children)
        sender.stop(0.05)
        wait_until(lambda: all(child.poll() is not None for child in children), what="the children to end")
    assert titles(good) == titles(failing) == ["one", "two"]
    assert [message["type"] for message in good.messages] == ["warning", "failure"]
    assert len(hanging.requests) == 1
    assert state.outbox.depth()["notify"] == 2
    assert caplog.messages.count("Notifications: URL 2 (json://): the service answered HTTP 500") == 1
    assert "hunter2" not in caplog.text


def test_a_backlog_is_joined_and_an_unreadable_row_is_set_aside(state):
    with Webhook() as webhook:
        settings = NotifySettings(urls=[webhook.apprise_url])
        state.outbox.add("notify", "[]", key=target_keys(settings)[0])
        for number in range(100):
            queue(state, settings, f"alert {number}", "critical" if number == 7 else "info", f"text {number}")
        sender = state.run(NotifySender(settings, state.connect))
        drained(state)
    [message] = webhook.messages
    assert (message["title"], message["type"]) == ("100 alerts, among them: alert 7", "failure")
    assert message["message"].split("\n\n")[:0:-1] == [f"alert {n}\ntext {n}" for n in range(100)]
    assert (sender.sent, sender.rejected) == (100, 1)


def test_alerts_for_a_removed_url_go_once_to_the_present_one(state):
    with Webhook() as webhook:
        queue(state, NotifySettings(urls=["json://127.0.0.1/old", webhook.apprise_url]), "both")
        queue(state, NotifySettings(urls=["json://127.0.0.1/old", "json://127.0.0.1/older"]), "old only")
        state.run(NotifySender(NotifySettings(urls=[webhook.apprise_url]), state.connect)).stop(30)
    assert titles(webhook) == ["both", "old only"]
    assert state.outbox.depth()["notify"] == 0


def test_without_any_url_old_alerts_are_set_aside(state):
    queue(state, NotifySettings(urls=["json://127.0.0.1/old"]), "old")
    state.run(NotifySender(NotifySettings(), state.connect))
    drained(state)
    assert state.outbox.totals().set_aside == 1


def test_text_stays_text_in_mail_markdown_and_json(mail):
    body = "<script>x</script> & *L1* [a](b) µ\\n"
    with Webhook() as plain, Webhook() as chat:
        urls = [
            mail.url + "ann@example.org&format=html",
            plain.apprise_url,
            chat.apprise_url + "?format=markdown",
        ]
        results = send_test(NotifySettings(urls=urls), "橋 @everyone\r\nBcc: eve@example.org", body)
    assert results == [("URL 1 (mailto://)", None), ("URL 2 (json://)", None), ("URL 3 (json://)", None)]
    [letter] = mail.received
    assert (letter["Subject"], letter["Bcc"]) == ("橋 @\u200beveryone Bcc: eve@example.org", None)
    assert "&lt;script&gt;x&lt;/script&gt;" in letter.get_body(["html"]).get_content()
    assert plain.messages[0]["message"] == body
    assert r"\*L1\* \[a\]" in chat.messages[0]["message"]


def test_each_failure_is_named_without_the_url(mail):
    with Webhook() as other, Webhook([Reply(302, headers={"Location": other.url})]) as moved:
        urls = [
            f"json://ann:hunter2@127.0.0.1:{free_port()}",
            moved.apprise_url,
            mail.url + "nobody@example.org",
        ]
        results = send_test(NotifySettings(urls=urls), "title", "error=418 timed out")
    assert [problem for _, problem in results] == [
        "the connection was refused",
        "the service answered HTTP 302",
        "the mail server answered 550",
    ]
    assert other.requests == []


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("hunter2", "URL 2: Apprise cannot use"),
        ("tgram://hunter2", r"URL 2 \(tgram://\): Apprise cannot use"),
        ("json://127.0.0.1/hunter2, json://127.0.0.1/b", "several URLs"),
    ],
)
def test_an_unusable_url_is_refused_unseen(url, words, capfd):
    with Webhook() as webhook, pytest.raises(ConfigError, match=words) as caught:
        check_urls(NotifySettings(urls=[webhook.apprise_url, url]))
    assert "hunter2" not in str(caught.value) + "".join(capfd.readouterr())
    assert webhook.requests == []
