"""What a small run pays beside its steps: starting, compiling, snapshots and needless ranks."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from continuum import SCRIPT
from report import CROWDED, ENVIRONMENT, Row, on_ranks

from pdisl.runfile import shipped

CASE = str(shipped("instability"))


def measure(quick: bool) -> Iterator[Row]:
    repeats = 1 if quick else 3
    one = on_ranks(1, SCRIPT, "default_run", repeats)
    shares = (f"{name} {run['snapshot_seconds'] / run['seconds']:.1%}" for name, run in one.items())
    yield Row(
        "Both: % of the default run spent on snapshots",
        100 * _total(one, "snapshot_seconds") / _total(one, "seconds"),
        5,
        at_least=False,
        note=", ".join(shares),
    )
    for ranks in (2, 8):
        # Ranks that take turns on a core measure the operating system, not the program.
        crowded = ranks > (os.cpu_count() or 1)
        many = on_ranks(ranks, SCRIPT, "default_run", 1, env=CROWDED if crowded else None)
        times = (f"{name} {many[name]['seconds']:.2f} s on {many[name]['ranks']}" for name in many)
        yield Row(
            f"Both: time of the default run, {ranks} ranks over 1",
            _total(many, "seconds") / _total(one, "seconds"),
            None if crowded else 2,
            at_least=False,
            note=", ".join(times) + ("; more ranks than cores" if crowded else ""),
        )
    for name, words in [("--help", ["--help"]), ("bad input", ["run", CASE, "--set", "a.b=1"])]:
        output, seconds = _pdisl(words, {"PYTHONPROFILEIMPORTTIME": "1"})
        heavy = set(re.findall(r"\| +(mpi4py|petsc4py|numba)$", output, re.MULTILINE))
        name = f"Both: how many of MPI, PETSc and Numba {name} loads"
        yield Row(name, len(heavy), 0, at_least=False, note=f"{seconds:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        words = ["run", CASE, "--out", f"{folder}/out", "--overwrite", "--no-plot"]
        fresh_cache = {"NUMBA_CACHE_DIR": f"{folder}/cache", "NUMBA_DEBUG_CACHE": "1"}
        (first, first_seconds), (second, seconds) = (_pdisl(words, fresh_cache) for _ in range(2))
    if "data saved" not in first:
        raise RuntimeError(f"the first run reported no compiling:\n{first}")
    yield Row(
        "Both: kernels that a second run compiles",
        second.count("data saved"),
        0,
        at_least=False,
        note=f"{seconds:.1f} s; the first compiles {first.count('data saved')} and takes "
        f"{first_seconds:.0f} s",
    )


def _total(models: dict[str, dict[str, float]], key: str) -> float:
    return sum(entry[key] for entry in models.values())


def _pdisl(words: list[str], env: dict[str, str]) -> tuple[str, float]:
    start = time.perf_counter()
    command = [sys.executable, "-m", "pdisl", *words]
    done = subprocess.run(command, env=ENVIRONMENT | env, capture_output=True, text=True)
    if done.returncode not in (0, 2):
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout + done.stderr, time.perf_counter() - start
