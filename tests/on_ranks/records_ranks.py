"""On three ranks: runs with layers and with changing counts, written, resumed and gathered."""

import sys
from pathlib import Path

import numpy as np

import pdisl
from pdisl.parallel.petsc import MPI
from pdisl.results.reading import read_series
from pdisl.results.writing import FileStore
from pdisl.support.schema import Axis, Field, Schema

sys.path.insert(0, str(Path(__file__).parents[1]))
from small_runs import assert_same, growing_run, small_run

folder, world = Path(sys.argv[1]), MPI.COMM_WORLD


def on(ranks, run, name, **options):
    if comm := world.Split(0 if world.rank < ranks else MPI.UNDEFINED):
        pdisl.simulate(run, out=folder / name, comm=comm, resume=True, all_ranks=True, **options)
    world.Barrier()
    return pdisl.open_results(folder / name)


def after(time):
    return lambda snapshot: snapshot.time > time


# Stretches of a stack that begin and end inside layers, and one that is empty.
layer, cell = Axis("layer", 5, "layer"), Axis("x", 4, "cell")
schema = Schema((Field("rho", cell, "rho", None, layer),))
attributes = {"model": "continuum", "run": "", "initial_amplitude": 1.0}
store = FileStore(world, folder / "continuum.h5", small_run(), schema, [0, 1, 2], attributes)
for time, cuts in enumerate([(0, 3, 18, 20), (0, 9, 9, 20), (0, 5, 7, 20)]):
    part = range(*cuts[world.rank : world.rank + 2])
    values = np.array(part, float) + 20 * time
    store.append(pdisl.Snapshot("continuum", time, 0, 0, 0, {"rho": values}, {"rho": part}))
store.commit()
store.close()
stored = read_series(folder, small_run())["continuum"].field("rho")
np.testing.assert_array_equal(stored, np.arange(60).reshape(3, 5, 4))

# A real stack, whose two layers three ranks must share.
system = {"length": 6000, "spacing": 100, "pairs": 12, "layers": 2, "layer_spacing": 2000}
run = small_run(system=system, initial={"phase": [0, 1]}, time={"end": 0.02, "snapshots": 2})
on(3, run, "stack", model="continuum", callback=after(0))
resumed = on(2, run, "stack", model="continuum")
assert resumed.continuum.field("rho_plus").shape == (3, 2, 48)
assert_same(resumed, pdisl.simulate(run, "continuum"), tolerance=1e-6)

# Looking for a steady state puts an earlier state, of another size, into each checkpoint.
places = {"x": [-0.06, 0.06, *np.linspace(-0.3, 0.3, 8)], "y": [0, 0, *np.arange(1, 9) / 9]}
run = growing_run(
    sources=places | {"strength": 8, "delay": 0.002},
    load={"stress": 60},
    time={"end": 0.0045, "snapshots": 3, "stop_when_steady": 1e-9},
)
unbroken = pdisl.simulate(run, all_ranks=True)
assert unbroken.ddd.counts["positive"][-1] > 16 and -1 in unbroken.ddd.events["kind"]
on(3, run, "same_ranks", callback=after(0.002))
assert_same(on(3, run, "same_ranks"), unbroken)
on(2, run, "other_ranks", callback=after(0.001))
on(1, run, "other_ranks", callback=after(0.002))
assert_same(on(2, run, "other_ranks"), unbroken, tolerance=1e-4)
