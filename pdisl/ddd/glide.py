"""The motion of a fixed set of dislocations: their equation, and the solvers that step it."""

import math
from typing import Any

from pdisl.ddd.costs import PairSumCosts
from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.error_scale import ErrorScale
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.ddd.integrator import PREFIX, Integrator
from pdisl.ddd.switch import DiscreteSwitch
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import PETSc
from pdisl.physics.loads import AppliedStress

_TS_TYPES = {"explicit": ["rk"], "implicit": ["arkimex"], "auto": ["rk", "arkimex"]}


class Glide:
    """Its methods are those of a `Model`. `state` shares its memory with `dislocations.x`."""

    def __init__(
        self, dislocations: Dislocations, load: AppliedStress, summation: str, stepping: str
    ) -> None:
        layout, self._positions = dislocations.layout, dislocations.x
        self.velocity = Velocity(dislocations, choose_interaction(dislocations, summation), load)
        self._error_scale = ErrorScale(dislocations)
        self._error_scale.update(self._positions)
        size = (layout.local_size, layout.size)
        self.state = PETSc.Vec().createWithArray(self._positions, size, comm=layout.comm)
        kinds = _TS_TYPES[stepping]
        if PETSc.Options(PREFIX).hasName("ts_type"):
            kinds = kinds[:1]
        self._integrators = [
            Integrator(self.state, self.velocity, self._error_scale, kind) for kind in kinds
        ]
        newton, self._stride = self._integrators[-1].newton, self._integrators[-1].stride
        self._switch = None
        if newton and len(kinds) > 1:
            self._switch = DiscreteSwitch(
                costs=PairSumCosts(self.velocity, self._error_scale, newton)
            )
        self.ts = self._integrators[0]

    def set_epoch(self, epoch: float) -> None:
        self.velocity.set_epoch(epoch)
        if self._switch:
            self._switch.set_epoch(epoch)

    def begin_step(self, time: float, step: float, room: float) -> float:
        if not self._switch:
            return math.inf
        longest = self._switch.decide(time, step)
        self.ts = self._integrators[int(self._switch.implicit)]
        return longest

    def memory(self) -> dict[str, float]:
        memory = self._switch.memory() if self._switch else {}
        return memory | (self._stride.memory() if self._stride else {})

    def resume(self, memory: dict[str, float]) -> None:
        self._error_scale.update(self._positions)
        if self._stride:
            self._stride.resume(memory)
        if self._switch:
            self._switch.resume(memory)
            self.ts = self._integrators[int(self._switch.implicit)]

    def details(self) -> dict[str, Any]:
        details = {"summation": self.velocity.interaction.name}
        if self._switch:
            implicit_steps = int(self._switch.implicit_steps)
            return details | {"stepping": "auto", "implicit_steps": implicit_steps}
        return details | {"stepping": "implicit" if self.ts.implicit else "explicit"}

    def close(self) -> None:
        for integrator in self._integrators:
            integrator.destroy()
        self.state.destroy()
