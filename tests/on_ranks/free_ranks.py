"""Rank 0's first task lasts until the last one is done, and it makes no MPI call meanwhile."""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI

from pdisl.parallel.tasks import first_come

folder, world, done = Path(sys.argv[1]), MPI.COMM_WORLD, []
with first_come(world, 1, 200, folder) as (_, tasks):
    for task in tasks:
        done.append(task)
        if task == 199:
            (folder / "last").touch()
        while task == 0 and not (folder / "last").exists():
            time.sleep(0.01)
everyone = world.gather(done)
if world.rank == 0:
    print(json.dumps(everyone))
