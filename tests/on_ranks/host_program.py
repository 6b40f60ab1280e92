"""A program with its own PETSc options and signal handlers that calls pdisl several times."""

import json
import signal
import sys
import warnings

import numpy as np
import petsc4py

petsc4py.init(["host", "-ts_type", "euler", "-ddd_ts_rtol", "0.5", "-options_left", "0"])

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import pdisl  # noqa: E402

world, run = MPI.COMM_WORLD, pdisl.load(sys.argv[1])
signal.signal(signal.SIGUSR1, print)


def host_state():
    return PETSc.Options().getAll(), [signal.getsignal(number) for number in signal.valid_signals()]


def fail_on_one_rank(snapshot):
    if world.rank == 1 and snapshot.time > 0:
        raise ZeroDivisionError("mine")


before = host_state()
with warnings.catch_warnings(record=True) as notes:
    warnings.simplefilter("always")
    together = pdisl.simulate(run, comm=PETSc.COMM_WORLD, petsc_options="-ts_rtol 1e-8")
alone = pdisl.simulate(run, comm=MPI.COMM_SELF, petsc_options="-ts_rtol 1e-8")
try:
    pdisl.simulate(run, "ddd", callback=fail_on_one_rank, petsc_options=["-ts_rtol", "1e-6"])
    raised = None
except Exception as error:
    raised = type(error).__name__
report = {
    "untouched": host_state() == before,
    "gap": float(np.max(abs(together.ddd.field("x_minus") - alone.ddd.field("x_minus")))),
    "ranks": together.summary["models"]["ddd"]["ranks"],
    "notes": [str(note.message) for note in notes if note.category is UserWarning],
    "raised": raised,
}
reports = world.gather(report)
if world.rank == 0:
    print(json.dumps(reports))
