"""Kill actors, Ray and the driver at random moments; the results must equal an undisturbed run's.

Usage: .venv/bin/python scripts/soak.py [KILLS] [SEED]
"""

import contextlib
import itertools
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from tests.support import actors_under, assert_same_results, count_saved, finish, start, wait_for

COMMAND = "run kg-b:100:1 euclid:80:1 --islands 1,4 --step-size 3 --pop-size 25 --iterations 1000,20000"
COMMAND += " --migration-interval 200 --migration-delay 0,2 --emigration random --log-migrations"
VICTIMS = {"actor": 7, "raylet": 1, "driver": 1, "Ctrl-C": 1}


def strike(driver: psutil.Popen, victim: str, rng: random.Random) -> None:
    if victim == "actor":
        rng.choice(wait_for(lambda: actors_under(driver), driver)).kill()
        return
    if victim == "raylet":
        next(child for child in driver.children() if child.name() == "raylet").kill()
        time.sleep(rng.uniform(0, 2))
    driver.send_signal(signal.SIGINT if victim == "Ctrl-C" else signal.SIGKILL)
    driver.communicate()


def main(kills: int = 50, seed: int = 0) -> None:
    rng = random.Random(seed)
    struck = Counter[str]()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = [*COMMAND.split(), "--replicates", 2 * kills]
        driver = None
        placements = itertools.cycle(["spread", "threads", "auto", "pack"])
        while struck.total() < kills:
            if driver is None or driver.poll() is not None:
                placement = next(placements)
                driver = start(*command, "--placement", placement, "--out", folder / "soaked")
                stored = count_saved(folder / "soaked")
                wait_for(lambda stored=stored: count_saved(folder / "soaked") > stored, driver)  # Strike it at work.
            time.sleep(rng.uniform(0, 1.5))
            (victim,) = rng.choices([*VICTIMS], [*VICTIMS.values()])
            with contextlib.suppress(psutil.NoSuchProcess):
                strike(driver, victim, rng)
                struck[victim] += 1
                print(
                    f"{struck.total():>3} {victim:<7} {placement:<7} {count_saved(folder / 'soaked')} runs stored",
                    flush=True,
                )
        finish(driver if driver and driver.poll() is None else start(*command, "--out", folder / "soaked"))
        finish(start(*command, "--local", "--out", folder / "undisturbed"))
        assert_same_results(folder / "soaked", folder / "undisturbed")
        print(f"After {dict(struck)}, all {count_saved(folder / 'soaked')} runs equal the undisturbed ones.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
