"""On three ranks: one, two and three of them give the same events, and stay balanced."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from on_ranks.event_cases import END, Record, grain, resumes_agree

from pdisl.parallel.petsc import MPI

world = MPI.COMM_WORLD
# Rank 0 alone, beside the other two together.
fewer = Record(grain(), END, world.Split(min(world.rank, 1)))
three = Record(grain(), END, world)
assert three.details["deaths"] > 0
for name in "kind", "id", "partner", "source":
    np.testing.assert_array_equal(fewer.events[name], three.events[name])
for name in "t", "x":
    np.testing.assert_allclose(fewer.events[name], three.events[name], atol=1e-5)
for name, values in three.fields.items():
    np.testing.assert_allclose(fewer.fields[name], values, atol=1e-5)
np.testing.assert_allclose(fewer.force, three.force, atol=1e-4)
assert max(three.shares) - min(three.shares) <= 1

# The first dipoles leave a rank with nothing.
for choices in {"stepping": "implicit"}, {"stepping": "explicit", "summation": "fast"}:
    early = Record(grain(), 0.1, world, **choices)
    count = early.events["t"].size
    assert count == np.count_nonzero(three.events["t"] < 0.1) > 0
    np.testing.assert_allclose(early.events["t"], three.events["t"][:count], atol=1e-5)
assert resumes_agree(grain(), 0.1, 11, world)
