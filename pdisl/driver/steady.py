"""Recognising a steady state, by what has changed since the snapshot before."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdisl.parallel.petsc import MPI
from pdisl.stepping.model import Model


@dataclass(frozen=True)
class Mark:
    """What is compared beside the densities."""

    time: float
    stress: float
    # The events so far.
    events: int = 0
    # The integral of the mean speed, where the densities do not show all motion.
    glide: float = 0.0


class Landmark:
    """The present state of a model, kept to compare a later one with."""

    def __init__(self, model: Model, mark: Mark) -> None:
        self.mark, self.owned = mark, dict(model.owned)
        self.fields = {name: np.array(part) for name, part in model.fields().items()}
        self.memory = dict(model.memory())
        self._densities = np.array(model.densities())

    def rate_since(self, earlier: "Landmark", comm: Any) -> float:
        """Collective. The fastest change of a density, the stress or the dislocations' places."""
        now, then = self.mark, earlier.mark
        change = math.inf
        if now.events == then.events and self._densities.shape == earlier._densities.shape:
            change = abs(self._densities - earlier._densities).max(initial=0.0)
        change = comm.allreduce(change, op=MPI.MAX)
        change = max(change, abs(now.stress - then.stress), now.glide - then.glide)
        return change / (now.time - then.time) if now.time > then.time else math.inf
