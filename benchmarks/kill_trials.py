"""Kill a run with SIGKILL again and again, and check that nothing is lost.

    python benchmarks/kill_trials.py --kills 200
    python benchmarks/kill_trials.py --kills 200 --counts changing

After each kill, every whole snapshot must equal that of an unbroken run bit for bit, and none
that was whole may be gone. The next launch resumes. After 20 kills the run is left to finish, is
checked again, and a new one starts. Each kill costs a few seconds, nearly all of it start-up.
With changing counts the same holds for the events, the history and the bursts.
"""

import argparse
import collections
import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

import pdisl
from pdisl.parallel.diagnosis import find_launcher
from pdisl.results.folder import MODELS, read_summary
from pdisl.runfile import shipped
from pdisl.support.files import DRAFT_PREFIX
from pdisl.support.hdf5 import open_file

SNAPSHOTS = 80
KILLS_A_RUN = 20
PATIENCE_SECONDS = 300


def described(counts: str) -> pdisl.Run:
    if counts == "fixed":
        small = {"system.pairs": 40, "system.length": 2e4, "continuum.cells": 96}
        times = {"time.end": 0.2, "time.snapshots": SNAPSHOTS}
        return pdisl.load(shipped("instability"), small | times)
    # Sources fill an empty grain beyond the room that its file starts with, and some annihilate.
    places = {"x": [-0.06, 0.06, *np.linspace(-0.3, 0.3, 8)], "y": [0, 0, *np.arange(1, 9) / 9]}
    return pdisl.describe(
        system={"length": 4000, "height": 4000},
        walls={"x": [0.5]},
        sources=places | {"strength": 8, "delay": 0.002},
        annihilation={"distance": 40},
        load={"stress": 60},
        time={"end": 0.0065, "snapshots": SNAPSHOTS},
    )


def start(folder: Path, ranks: int, checkpoint_interval: float) -> subprocess.Popen[bytes]:
    words = [str(find_launcher()), "-n", str(ranks), sys.executable, "-m", "pdisl", "run"]
    words += [str(folder.with_name("trial.toml")), "--out", str(folder), "--resume", "--no-plot"]
    words += ["--set", f"time.checkpoint_interval={checkpoint_interval}"]
    # Open MPI would otherwise wait a second for ranks that are dead already.
    environment = os.environ | {"OMPI_MCA_odls_base_sigkill_timeout": "0"}
    with folder.with_suffix(".log").open("w") as log:
        return subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
        )


def finish(folder: Path, ranks: int) -> None:
    if start(folder, ranks, 300).wait(PATIENCE_SECONDS):
        raise AssertionError(folder.with_suffix(".log").read_text())


def survey(folder: Path) -> tuple[int, bool]:
    """The number of whole snapshots, and whether another is written only in part."""
    whole, begun = 0, False
    for model in MODELS:
        with contextlib.suppress(FileNotFoundError), open_file(folder / f"{model}.h5") as file:
            count = int(np.isfinite(file["t"][:]).sum())
            whole += count
            begun |= any(data[count : count + 1].any() for data in file.values() if data.ndim > 1)
    return whole, begun


def in_checkpoint(folder: Path) -> bool:
    """Whether there is a draft that is newer than the summary, and not that of a results file."""
    with contextlib.suppress(FileNotFoundError):
        since = (folder / "summary.json").stat().st_mtime_ns
        if all((folder / f"{model}.h5").exists() for model in read_summary(folder)["models"]):
            drafts = folder.glob(f"{DRAFT_PREFIX}*.h5")
            return any(draft.stat().st_mtime_ns >= since for draft in drafts)
    return False


def in_widening(folder: Path) -> bool:
    """Whether a draft is to replace DDD's results with a larger file."""
    with contextlib.suppress(FileNotFoundError):
        size = (folder / "ddd.h5").stat().st_size
        return any(draft.stat().st_size > size for draft in folder.glob(f"{DRAFT_PREFIX}*.h5"))
    return False


def send(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def freeze_if(processes: list[psutil.Process], condition: Callable[[], bool]) -> bool:
    """The moments aimed at are too short to hit without holding the ranks still."""
    send(processes, signal.SIGSTOP)
    if condition():
        return True
    send(processes, signal.SIGCONT)
    return False


def wait_until(process: subprocess.Popen[bytes], condition: Callable[[], bool]) -> None:
    give_up = time.monotonic() + PATIENCE_SECONDS
    while process.poll() is None and not condition():
        if time.monotonic() > give_up:
            process.terminate()
            raise AssertionError("the run hangs")
        time.sleep(0.002)


def kill_once(
    folder: Path, ranks: int, number: int, after: int, chance: random.Random, widening: bool
) -> bool:
    """Kill a launch once it has `after` snapshots. False if it finished first.

    With `widening`, kill it sooner if it starts to widen its file.
    """
    summary = folder / "summary.json"
    stale = summary.stat().st_mtime_ns if summary.exists() else 0
    # A checkpoint after every step makes writing most of what the run does.
    process = start(folder, ranks, 1e-6)
    wait_until(process, lambda: summary.exists() and summary.stat().st_mtime_ns != stale)
    victims = []
    with contextlib.suppress(psutil.NoSuchProcess):
        family = psutil.Process(process.pid).children(recursive=True)
        victims = [member for member in family if "pdisl" in member.cmdline()]
    # The first kill of a run falls while its files are being laid out.
    wait_until(process, lambda: (widening and in_widening(folder)) or survey(folder)[0] >= after)
    if not (widening and freeze_if(victims, lambda: in_widening(folder))):
        time.sleep(chance.uniform(0, 0.01))
        aim = (lambda: True, lambda: survey(folder)[1], lambda: in_checkpoint(folder))[number % 3]
        wait_until(process, lambda: freeze_if(victims, aim))
    # Every fifth time one rank dies, and the launcher has to end the others.
    send(victims[-1:] if number % 5 == 4 else victims, signal.SIGKILL)
    send(victims, signal.SIGCONT)
    status = process.wait(PATIENCE_SECONDS)
    log = folder.with_suffix(".log").read_text()
    if "pdisl: error" in log or "damaged" in log:
        raise AssertionError(log)
    return status != 0 and json.loads(summary.read_text())["status"] != "finished"


def check(folder: Path, unbroken: pdisl.Results) -> int:
    """The number of whole snapshots, all of which must be right."""
    results = pdisl.open_results(folder)
    for model, series in results.models.items():
        right, count = unbroken.models[model], series.t.size
        for name in ("t", "stress", "slip", "amplitude"):
            np.testing.assert_array_equal(getattr(series, name), getattr(right, name)[:count])
        for index in range(count):
            np.testing.assert_equal(series.snapshot(index), right.snapshot(index))
        for name in ("events", "history", "bursts"):
            table, all_rows = getattr(series, name), getattr(right, name)
            # The history's last row only shows where the run stood.
            rows = len(table.get("t", ())) - (name == "history")
            for key, column in all_rows.items():
                np.testing.assert_array_equal(table[key][:rows], column[:rows])
        if right.events and series.events["t"].size < (right.events["t"] <= series.t[-1]).sum():
            raise AssertionError("events before a whole snapshot are missing")
    return sum(series.t.size for series in results.models.values())


def trials(home: Path, kills: int, ranks: int, seed: int, counts: str) -> dict[str, int]:
    chance, tally = random.Random(seed), collections.Counter[str]()
    (home / "trial.toml").write_text(described(counts).to_toml(), encoding="utf-8")
    finish(home / "unbroken", ranks)
    unbroken = pdisl.open_results(home / "unbroken")
    total = len(unbroken.models) * (SNAPSHOTS + 1)
    while tally["kills"] < kills:
        folder, whole = home / f"run-{tally['runs']}", 0
        count = min(KILLS_A_RUN, kills - tally["kills"])
        widening = counts == "changing"
        for after in [0, *sorted(chance.sample(range(1, int(0.8 * total)), count - 1))]:
            if not kill_once(folder, ranks, tally["kills"], after, chance, widening):
                break
            before, whole = whole, check(folder, unbroken)
            if whole < before:
                raise AssertionError(f"{before} whole snapshots became {whole}")
            tally["kills"] += 1
            tally["in_mid_write"] += survey(folder)[1]
            tally["in_mid_checkpoint"] += in_checkpoint(folder)
            if widening and in_widening(folder):
                tally["in_mid_widening"] += 1
                widening = False
            tally["in_ddd"] += (folder / "ddd.h5").exists()
            tally["snapshots_checked"] += whole
        finish(folder, ranks)
        if check(folder, unbroken) != total:
            raise AssertionError(f"{folder} finished with snapshots missing")
        ddd, right = pdisl.open_results(folder).ddd, unbroken.ddd
        np.testing.assert_equal(
            (ddd.events, ddd.history, ddd.bursts), (right.events, right.history, right.bursts)
        )
        tally["runs"] += 1
        print(dict(tally), file=sys.stderr, flush=True)
        if tally["runs"] > tally["kills"]:
            raise AssertionError("the runs finish before they can be killed")
    return dict(tally)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--counts", choices=("fixed", "changing"), default="fixed")
    parser.add_argument("--folder", type=Path, help="a place on the file system to be tried")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="kill-trials-", dir=arguments.folder) as home:
        settings = arguments.kills, arguments.ranks, arguments.seed, arguments.counts
        print(json.dumps(trials(Path(home), *settings)))


if __name__ == "__main__":
    main()
