"""The long form of the fault harness: python -m tests.faults.long. It fails if any part does."""

import argparse
import subprocess
import tempfile
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

from tests.brokers import RabbitMQ
from tests.faults import sd_card
from tests.faults.forked import ForkServer
from tests.faults.kills import kill_and_cut
from tests.faults.soak import soak

KILLS_IN_A_ROUND = 50


def run_kills(folder, options):
    moments = Counter()
    other = RabbitMQ(folder / "rabbitmq") if options.rabbitmq else nullcontext()
    with ForkServer() as server, other as broker:
        for place, done in enumerate(range(0, options.kills, KILLS_IN_A_ROUND)):
            seed, kills = options.seed + place, min(KILLS_IN_A_ROUND, options.kills - done)
            moments += kill_and_cut(server, folder / str(seed), seed, kills, broker)
            print(f"kills: seed {seed} ends as its undisturbed run does", flush=True)
    print(f"kills: {moments.total()} in all, {dict(sorted(moments.items()))}")


def run_soak(folder, options):
    print(f"soak: {soak(folder, options.samples, options.seed)}")


def run_sd_card(folder, options):
    figures = sd_card.measure(folder, options.seconds)
    for case, day in figures.items():
        print(f"SD card, {case}: {day['write_bytes']:,.0f} MB a day (wchar {day['wchar']:,.0f} MB)")
    for case in ("default", "no gate"):
        assert 0 < figures[case]["write_bytes"] <= sd_card.TARGET_MB, f"{case}: not within the target"


PARTS = {"kills": run_kills, "soak": run_soak, "sd-card": run_sd_card}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults.long", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kills", type=int, default=1000, help="about half of them power cuts")
    parser.add_argument("--rabbitmq", action="store_true", help="for the kills, in place of Mosquitto")
    parser.add_argument("--samples", type=int, default=100_000_000, help="of the soak")
    parser.add_argument("--seconds", type=int, default=300, help="for which writes are measured")
    parser.add_argument("--folder", type=Path, default="/var/tmp", help="for scratch files, on a real disk")
    options = parser.parse_args()
    kind = subprocess.check_output(["stat", "--file-system", "--format=%T", options.folder], text=True)
    if kind.strip() in ("tmpfs", "ramfs"):
        parser.error(f"{options.folder} is in memory, where no write is counted; choose another --folder")
    with tempfile.TemporaryDirectory(prefix="shm-faults-", dir=options.folder) as scratch:
        for name in [options.only] if options.only else PARTS:
            PARTS[name](Path(scratch, name), options)


if __name__ == "__main__":
    main()
