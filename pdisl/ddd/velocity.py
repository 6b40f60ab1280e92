"""The right-hand side: dx_i/dt = m_i σ_i τ_i, with the mobility m_i and the whole stress τ_i."""

from dataclasses import replace

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.interaction import Interaction
from pdisl.parallel.petsc import log_event
from pdisl.physics.loads import AppliedStress, Constant
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel


class Velocity:
    def __init__(
        self, dislocations: Dislocations, interaction: Interaction, load: AppliedStress
    ) -> None:
        self.dislocations, self.layout = dislocations, dislocations.layout
        self.interaction = interaction
        self._load = load
        self._history, self._ripple = load.history, load.ripple
        self.constant_load = isinstance(self._history, Constant)
        # How much the machine's load falls when one dislocation slips by the box's length.
        self.spring = (
            self._history.stress(0.0, 0.0) - self._history.stress(0.0, 1.0)
        ) / dislocations.geometry.pairs
        self._net_sign = self.layout.mean(dislocations.sign)
        # Set when a row was out of order, which makes the step that asked worthless.
        self.saw_disorder = False
        self._event = log_event("DDDPairSum")
        # The load, the positions and the stresses of `stresses_ahead`.
        self._ahead: tuple[float, Array, Array] | None = None

    def set_epoch(self, epoch: float) -> None:
        self._history = self._load.history.since(epoch)

    @property
    def keeps_centre(self) -> bool:
        """Collective. Whether nothing resists or drives a shift of all dislocations together."""
        all_glide = self.layout.minimum(self.dislocations.mobility.min(initial=1.0)) > 0
        return all_glide and not (self._net_sign or self._ripple)

    def stresses(self, time: float, positions: Array) -> Array:
        """Collective. τ_i on gliding and held dislocations alike, which must be in order."""
        out = np.empty(positions.size)
        self._sum(positions, self.load(time, positions), out)
        return self._with_ripple(positions, out)

    def stresses_ahead(self, time: float, positions: Array) -> Array:
        """Likewise, where the next step will start. That step takes over the sum."""
        load, out = self.load(time, positions), np.empty(positions.size)
        if self._sum(positions, load, out):
            self._ahead = load, positions.copy(), out.copy()
        return self._with_ripple(positions, out)

    def load(self, time: float, positions: Array) -> float:
        """Collective under a machine. The uniform part of τ_e."""
        history = self._history
        slip = self.dislocations.slip(positions) if history.follows_slip else 0.0
        return float(history.stress(time, slip))

    def evaluate(self, time: float, positions: Array, out: Array, balanced: bool = False) -> None:
        """The pair forces add up to zero but for rounding, which `balanced` takes out.

        Nothing resists it, so it would carry all dislocations off in a very long step.
        """
        dislocations, load = self.dislocations, self.load(time, positions)
        ordered, self._ahead = self._sum(positions, load, out), None
        if not ordered:
            self.saw_disorder = True
            out[:] = 0
            return
        drift, layout = 0.0, self.layout
        if balanced:
            force = layout.sum(_net_force(out, dislocations.sign))
            drift = force / layout.size - self._net_sign * load
        _glide(self._with_ripple(positions, out), dislocations.sign, drift, dislocations.mobility)

    def ripple_slopes(self, positions: Array) -> Array:
        """∂τ_e/∂x."""
        if not (ripple := self._ripple):
            return np.zeros(positions.size)
        steepest = 2 * np.pi * ripple.mode * ripple.amplitude
        return replace(ripple, amplitude=steepest, phase=ripple.phase + np.pi / 2).stress(positions)

    def _sum(self, positions: Array, load: float, out: Array) -> bool:
        """The load and the pair stresses. False if any dislocations are out of order."""
        if ahead := self._ahead:
            same = load == ahead[0] and np.array_equal(positions, ahead[1])
            if self.layout.minimum(float(same)):
                out[:] = ahead[2]
                return True
        self._event.begin()
        ordered = self.interaction.stresses(positions, load, out)
        self._event.end()
        return ordered

    def _with_ripple(self, positions: Array, stresses: Array) -> Array:
        if self._ripple:
            stresses += self._ripple.stress(positions)
        return stresses


@kernel
def _net_force(stresses: Array, signs: Array) -> float:
    total = 0.0
    for i in range(stresses.size):
        total += signs[i] * stresses[i]
    return total


@kernel
def _glide(stresses: Array, signs: Array, drift: float, mobility: Array) -> None:
    """Turn stresses into velocities."""
    for i in range(stresses.size):
        stresses[i] = (signs[i] * stresses[i] - drift) * mobility[i]
