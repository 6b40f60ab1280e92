"""The motion of a fixed set of dislocations: their equation, and the solvers that step it."""

import math
from typing import Any

from pdisl.ddd.contact import Contact
from pdisl.ddd.costs import Costs, ExplicitCosts, MultirateCosts
from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.error_scale import ErrorScale
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.ddd.integrator import PREFIX, Integrator
from pdisl.ddd.multirate.integrator import MultirateIntegrator
from pdisl.ddd.planes import AHEAD
from pdisl.ddd.switch import DiscreteSwitch
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import PETSc
from pdisl.physics.loads import AppliedStress

_TS_TYPES = {"explicit": "rk", "implicit": "arkimex"}
# Planes that hold fewer on average are taken as a random system.
_SHORTEST_ROW = 4


class Glide:
    """Its methods are those of a `Model`. `state` shares its memory with `dislocations.x`.

    Opposite signs that meet on one plane are an error, unless the caller `annihilates` them.
    """

    def __init__(
        self,
        dislocations: Dislocations,
        load: AppliedStress,
        summation: str,
        stepping: str,
        annihilates: bool = False,
    ) -> None:
        layout, self._positions = dislocations.layout, dislocations.x
        self.velocity = Velocity(dislocations, choose_interaction(dislocations, summation), load)
        self._error_scale = ErrorScale(dislocations)
        methods = _methods(dislocations, stepping)
        if methods[0] != "multirate":
            self._error_scale.update(self._positions)
        self._contact = Contact(dislocations, self._error_scale, annihilates)
        self._epoch = 0.0
        size = (layout.local_size, layout.size)
        self.state = PETSc.Vec().createWithArray(self._positions, size, comm=layout.comm)
        self._integrators = [self._integrator(kind) for kind in methods]
        self.ts = self._integrators[0]
        self._switch = DiscreteSwitch(costs=self._costs()) if len(self._integrators) > 1 else None

    def set_epoch(self, epoch: float) -> None:
        self._epoch = epoch
        self.velocity.set_epoch(epoch)
        if self._switch:
            self._switch.set_epoch(epoch)

    def begin_step(self, time: float, step: float, room: float) -> float:
        self._contact.check(self._epoch + time)
        if not self._switch:
            return math.inf
        longest = self._switch.decide(time, step)
        before, self.ts = self.ts, self._integrators[int(self._switch.implicit)]
        if self.ts is not before and isinstance(before, MultirateIntegrator):
            self._error_scale.update(self._positions)
        return longest

    def memory(self) -> dict[str, float]:
        memory = self._switch.memory() if self._switch else {}
        for integrator in self._integrators:
            memory |= integrator.memory()
        return memory

    def resume(self, memory: dict[str, float]) -> None:
        for integrator in self._integrators:
            integrator.resume(memory)
        if self._switch:
            self._switch.resume(memory)
            self.ts = self._integrators[int(self._switch.implicit)]
        # Multirate steps do without it.
        if isinstance(self.ts, Integrator):
            self._error_scale.update(self._positions)

    def details(self) -> dict[str, Any]:
        details = {"summation": self.velocity.interaction.name}
        if self._switch:
            implicit_steps = int(self._switch.implicit_steps)
            return details | {"stepping": "auto", "implicit_steps": implicit_steps}
        if isinstance(self.ts, MultirateIntegrator):
            return details | {"stepping": "multirate"}
        return details | {"stepping": "implicit" if self.ts.implicit else "explicit"}

    def close(self) -> None:
        for integrator in self._integrators:
            integrator.destroy()
        self.state.destroy()

    def _integrator(self, method: str) -> Integrator | MultirateIntegrator:
        if method == "multirate":
            return MultirateIntegrator(self.state, self.velocity, self._error_scale)
        return Integrator(self.state, self.velocity, self._error_scale, _TS_TYPES[method])

    def _costs(self) -> Costs:
        first, implicit = self._integrators
        assert implicit.newton
        if isinstance(first, MultirateIntegrator):
            return MultirateCosts(first, implicit.newton)
        return ExplicitCosts(self.velocity, self._error_scale, implicit.newton)


def _methods(dislocations: Dislocations, stepping: str) -> list[str]:
    """One, or else the method for motion and that for rest."""
    if PETSc.Options(PREFIX).hasName("ts_type"):
        return ["explicit"]
    if stepping != "auto":
        return [stepping]
    return ["explicit" if _in_rows(dislocations) else "multirate", "implicit"]


def _in_rows(dislocations: Dislocations) -> bool:
    """Whether each plane holds a row of one sign. All then move alike, and share their steps."""
    if dislocations.plane_gap:
        return True
    layout, planes = dislocations.layout, dislocations.planes
    # The gaps of each plane add up to one period.
    count = round(layout.sum(planes.gaps(dislocations.x)[AHEAD].sum()))
    mixed = (planes.of_neighbours(dislocations.sign) != dislocations.sign).any()
    return not layout.maximum(mixed) and layout.size >= _SHORTEST_ROW * count
