"""On three ranks: one run unbroken, one resumed on the same ranks, one on other ranks."""

import json
import sys
from pathlib import Path

import pdisl
from pdisl.parallel.petsc import MPI

run, folder, world = pdisl.load(sys.argv[1]), Path(sys.argv[2]), MPI.COMM_WORLD


def on(ranks, name, model, **options):
    comm = world.Split(0 if world.rank < ranks else MPI.UNDEFINED)
    used = None
    if comm:
        results = pdisl.simulate(run, model, out=folder / name, comm=comm, resume=True, **options)
        used = results.summary["models"][model]["ranks"]
    world.Barrier()
    return used


used = {}
for model in ("continuum", "ddd"):
    on(2, "unbroken", model)
    on(2, "same_ranks", model, callback=lambda snapshot: snapshot.time > 0.1)
    on(2, "same_ranks", model, wall_time=1e-6)
    on(2, "same_ranks", model)
    used[model] = [
        on(2, "other_ranks", model, callback=lambda snapshot: snapshot.time > 0.1),
        on(3, "other_ranks", model, callback=lambda snapshot: snapshot.time > 0.2),
        on(1, "other_ranks", model),
    ]
if world.rank == 0:
    print(json.dumps(used))
