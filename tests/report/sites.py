"""States for reports, made by the real monitors and store without a broker."""

import json
import re
from contextlib import contextmanager
from html.parser import HTMLParser
from itertools import accumulate

import numpy as np

from shm_agent.agent.actions import apply
from shm_agent.agent.site_runner import SiteRunner
from shm_agent.agent.verification import verified
from shm_agent.common.samples import Block
from shm_agent.report.write import write_report
from shm_agent.settings import load_settings
from shm_agent.store.requests import Request
from shm_agent.store.store import Store
from tests.agents import brace, write_config
from tests.signals import RATE, START, earthquake, quiet

MARKUP_ID = "<img src=x onerror=alert(1)>{{7*7}}"
MARKUP = '</p></svg><script>alert("x")</script><b id="planted">&amp; ' + "unbroken" * 20


@contextmanager
def counting(config):
    """A runner whose changes are committed at the end of the block."""
    settings = load_settings(config)
    settings.state_dir.mkdir(exist_ok=True)
    with Store.for_counting(settings.state_dir) as store:
        runner = SiteRunner(settings, store)
        yield runner
        runner.wind_up()


def feed(runner, member, values, start=START, force=None):
    block = Block(np.asarray(values), start, 1 / RATE, force=force)
    runner.feed(member, [block], start + len(values) / RATE, 0.0)


def four_verdicts(folder, **top):
    """Returns the config of a site with each verdict, and with markup wherever a user can write."""
    members = [
        brace("sound", description=MARKUP, storey=MARKUP_ID, line=MARKUP),
        brace("tired", prior_damage=0.3),
        brace("patchy"),
        brace("worn", prior_damage=0.52, force_unit="kN"),
        brace("alloy", model="aluminium-6061-t6", yield_strain=0.0038),
        brace(MARKUP_ID, topic="sensors/markup", storey=1),
    ]
    config, shaking = write_config(folder, members, **top), earthquake()
    with counting(config) as runner:
        for member in ("sound", "tired", "alloy"):
            feed(runner, member, shaking)
        feed(runner, "worn", shaking, force=np.clip(150 * shaking, -900, 900))
        feed(runner, "patchy", shaking[: 14 * RATE])
        feed(runner, "patchy", shaking[18 * RATE :], START + 18)
        apply(runner, Request("rezero", "sound", by=MARKUP_ID, note=MARKUP), 0.0)
    return config


def tower(folder, storeys, lines, worst=False):
    """Returns the config of a building with a chevron in each bay, whose right leg has no sensor.

    The lower storeys and the first lines move most, and the sensor of 2B has a gap. With `worst`, every
    member has a sensor with force, needs attention, and has been through an aftershock too.
    """
    members, peaks = [], {}
    for storey in range(storeys, 0, -1):
        for rank, line in enumerate(lines):
            place, left = {"storey": storey, "line": line}, f"{storey}{line}-left"
            keys = place | ({"prior_damage": 0.3, "force_unit": "kN"} if worst else {})
            members += [brace(left, **keys), brace(f"{storey}{line}-right", partner=left, **keys)]
            if not worst:
                del members[-1]["topic"], members[-1]["unit"]
            peaks[storey, line] = 20 + 110 * (1 - (storey - 1) / storeys) ** 2 / (1 + 0.15 * rank)
    config = write_config(folder, members)
    with counting(config) as runner:
        for start, shaking in [(START, earthquake(1000)), (START + 50, earthquake(500, seed=2))][: 1 + worst]:
            for member in filter(lambda member: "topic" in member, members):
                values = shaking * peaks[member["storey"], member["line"]] / 1000
                values += quiet(50, seed=len(member["id"]))
                force = _yielding(values) if worst else None
                if member["id"] == "2B-left" and not worst:
                    feed(runner, member["id"], values[: 12 * RATE])
                    feed(runner, member["id"], values[20 * RATE :], START + 20)
                else:
                    feed(runner, member["id"], values, start, force)
    return config


def _yielding(millimetres):
    """Kilonewtons in an elastic-plastic brace."""
    steps = (150 * np.diff(millimetres)).tolist()
    return np.fromiter(
        accumulate(steps, lambda force, step: min(900, max(-900, force + step)), initial=0), float
    )


class _Text(HTMLParser):
    def __init__(self):
        super().__init__()
        self.sections, self._skipping = [[]], False

    def handle_starttag(self, tag, attributes):
        self._skipping = tag == "style"
        if tag == "section":
            self.sections.append([])

    def handle_data(self, data):
        if not self._skipping:
            self.sections[-1].append(data)


class Report:
    """A written report: its `html`, its JSON as `data`, and the text of its parts."""

    def __init__(self, path):
        self.html = path.read_text(encoding="utf-8")
        self.data = json.loads(path.with_suffix(".json").read_bytes())
        self.members = {member["id"]: member for member in self.data["members"]}
        parser = _Text()
        parser.feed(self.html)
        self.opening, *sections, self.closing = [" ".join(" ".join(s).split()) for s in parser.sections]
        paged = re.findall(r'<section class="member [^"]*" id="member-(\d+)"', self.html)
        names = [self.data["members"][int(rank) - 1]["id"] for rank in paged]
        self.text = dict(zip(names, sections, strict=True))


def report_of(config):
    write_report(load_settings(config), config.with_name("report.html"), examine=verified)
    return Report(config.with_name("report.html"))
