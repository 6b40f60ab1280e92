"""What the benchmarks share: a row of the table, a timer and a way to start MPI ranks."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Copied before MPI starts in this process: a launcher that inherits MPI's variables exits at once.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    **os.environ,
}
# Ranks that share a core must not spin while they wait.
CROWDED = {"OMPI_MCA_mpi_yield_when_idle": "1", "OMPI_MCA_hwloc_base_binding_policy": "none"}


@dataclass(frozen=True)
class Row:
    """One measured figure. `target` is a lower bound if `at_least`, else an upper one."""

    name: str
    measured: float
    target: float | None
    at_least: bool = True
    note: str = ""

    @property
    def met(self) -> bool:
        if self.target is None:
            return True
        return self.measured >= self.target if self.at_least else self.measured <= self.target


def best_time(function: Callable[[], object], budget: float = 1.0) -> float:
    """The shortest wall time of a call, in seconds, of those that fit in `budget` (at least one).

    Call anything that compiles once beforehand.
    """
    best, deadline = math.inf, time.perf_counter() + budget
    while True:
        start = time.perf_counter()
        function()
        now = time.perf_counter()
        best = min(best, now - start)
        if now > deadline:
            return best


def on_ranks(
    ranks: int, script: Path | str, *args: object, env: dict[str, str] | None = None
) -> Any:
    """Run a Python script under MPI; return the last line of JSON that its rank 0 prints."""
    beside_python = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    launcher = shutil.which("mpiexec", path=beside_python)
    if launcher is None:
        raise RuntimeError("the benchmarks need mpiexec, on PATH or beside Python")
    command = [launcher, "-n", str(ranks), sys.executable, str(script), *map(str, args)]
    done = subprocess.run(
        command, env=ENVIRONMENT | (env or {}), capture_output=True, text=True, timeout=1800
    )
    lines = [line for line in done.stdout.splitlines() if line.startswith(("{", "["))]
    if done.returncode or not lines:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return json.loads(lines[-1])


def sent_by_ranks(ranks: int, script: Path, *args: object) -> tuple[Any, list[list[int]]]:
    """The result of `on_ranks`, and each rank's messages and bytes. Only Open MPI counts them."""
    sent = [[0, 0] for _ in range(ranks)]
    with tempfile.TemporaryDirectory() as folder:
        monitoring = {
            "OMPI_MCA_pml_monitoring_enable": "1",
            "OMPI_MCA_pml_monitoring_enable_output": "3",
            "OMPI_MCA_pml_monitoring_filename": f"{folder}/sent",
        }
        result = on_ranks(ranks, script, *args, env=CROWDED | monitoring)
        for path in Path(folder).iterdir():
            for line in path.read_text().splitlines():
                if line.startswith("E\t"):
                    _, sender, _, size, _, messages, *_ = line.split()
                    sent[int(sender)][0] += int(messages)
                    sent[int(sender)][1] += int(size)
    return result, sent
