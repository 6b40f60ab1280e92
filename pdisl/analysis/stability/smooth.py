"""The continuum equations linearised about a uniform state, for any closure.

At g = 0 both |g| and min(ρ⁺, ρ⁻) have a corner, so no true linearisation exists. Central
differences drop the corner. For pure dipoles and the published closure that gives

    (λ + Dk²)(λ + ρ_tot|k|/2) + c²k² = 0,    D = c₀/(2N),    c² = τ(τ − τ_f − ρ_tot ∂τ_f/∂ρ_tot).

Other layers chiefly scale the term ρ_tot|k|/2, which is what holds a wave back.
"""

import numpy as np
from numpy.typing import ArrayLike

from pdisl.analysis.stability.across import check_cross_mode, coupling
from pdisl.physics.closures.coherence import (
    coherent_share,
    coherent_share_of_others,
    mobility_when_coherent,
    phase_spread,
)
from pdisl.physics.closures.interface import Closure
from pdisl.physics.kinematics import gnd_fraction, sign_velocities
from pdisl.physics.scales import Scales
from pdisl.runfile import Run
from pdisl.runfile.analysis_arguments import check_uniform_load
from pdisl.runfile.run import why_not_continuum
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

_DIFFERENCE = 1e-7


def check_uniform_state(run: Run) -> None:
    """Refuse a run that has no steady, uniform state of the continuum."""
    check_uniform_load(run)
    if reason := why_not_continuum(run):
        raise InputError(f"stability perturbs the continuum, but {reason}. Give another run file.")
    if walls := run.problem().microstructure.walls:
        raise InputError(
            f"walls.x = {list(walls.x)}: stability needs a uniform state. Remove [walls]."
        )


def mean_state(scales: Scales) -> tuple[Array, Array]:
    """u and g of the uniform state, as a closure takes them."""
    fraction = (scales.positives - scales.negatives) / (2 * scales.pairs)
    return np.array([2 * scales.scaled_spacing]), np.array([fraction])


def uniform_flow_stress(run: Run, dipoles_only: bool = False) -> float:
    """τ_f by the run's closure: of the uniform state, or of pure dipoles at the same density."""
    density, fraction = mean_state(run.scales)
    threshold = run.closure().flow_stress(density, 0 * fraction if dipoles_only else fraction)
    return float(threshold[0]) / run.scales.scaled_spacing


def smooth_rates(
    run: Run, modes: ArrayLike, load: float | None = None, cross_mode: int = 0
) -> Array:
    """The growth rate of each mode in the linearised equations: the largest real part of λ.

    Args:
        run: Gives the mean state.
        modes: The numbers m = k/2π of periods in the box.
        load: The applied stress; by default the run's.
        cross_mode: The periods across a stack; at 0 all layers are in phase.
    """
    check_uniform_state(run)
    scales, closure = run.scales, run.closure()
    check_cross_mode(scales, cross_mode)
    others, drift = coupling(scales, np.ravel(modes), cross_mode).transpose(1, 0, 2)
    load = run.load.stress if load is None else load
    k = 2 * np.pi * np.asarray(modes, dtype=float)[:, None, None]
    stress = np.array([load * scales.scaled_spacing])
    diffusivity = np.mean(closure.diffusivity(*mean_state(scales), stress)) / (2 * scales.pairs)
    if scales.positives == scales.negatives and abs(load) <= uniform_flow_stress(run):
        # Locked dipoles only diffuse and drift. The other root is 0, for GNDs that they never make.
        return -diffusivity * k.ravel() ** 2 + k.ravel() * drift.sum(axis=1).imag

    state = np.array([scales.positives / scales.pairs, scales.negatives / scales.pairs, load])
    steps = _DIFFERENCE * np.diag([1, 1, max(abs(load), 1e-3)])
    # A density that is absent can only increase.
    above, below = state + steps, np.maximum(state - steps, [0, 0, -np.inf])
    widths = np.diag(above - below)
    dipole_slopes = (above[:, :2].min(axis=1) - below[:, :2].min(axis=1))[:2] / widths[:2]

    def flux_slopes(in_phase: bool) -> Array:
        high, low = (_fluxes(scales, closure, load, end, in_phase) for end in (above, below))
        return (high - low) / widths

    slopes = flux_slopes(in_phase=False)
    by_steady = by_others = slopes[:, 2]
    if closure.coherent_sliding:
        spread, coherent = phase_spread(scales), flux_slopes(in_phase=True)
        by_others = by_others + coherent_share_of_others(spread) * (coherent[:, 2] - by_others)
        share = coherent_share(spread)
        slopes = (1 - share) * slopes + share * coherent
    # The mean field adds −i sign(k)/2 times ρ_g to the stress.
    transport = slopes[:, :2] - 0.5j * np.outer(slopes[:, 2], [1, -1])
    # Of other layers' stress, only the part from ρ_g takes part in their stick-slip.
    steady = others.mean(axis=1)[:, None, None]
    transport = transport + by_steady[:, None] * steady + state[:2, None] * drift[:, None]
    transport += by_others[:, None] * (others[:, None] - steady)
    matrices = -1j * k * transport - diffusivity * k**2 * np.outer([1, 1], dipole_slopes)
    present = np.flatnonzero(state[:2])
    return np.linalg.eigvals(matrices[:, present][:, :, present]).real.max(axis=1)


def _fluxes(scales: Scales, closure: Closure, load: float, states: Array, in_phase: bool) -> Array:
    """ρ⁺v⁺ and ρ⁻v⁻ for each row (ρ⁺, ρ⁻, τ_m) of `states`.

    Of a wave that acts in phase, the closure is shown the density but neither g nor τ_m.
    """
    plus, minus, stress = np.ascontiguousarray(states.T)
    spacing = scales.scaled_spacing
    density, fraction = (plus + minus) * spacing, gnd_fraction(plus, minus)
    shown_fraction = np.full(3, mean_state(scales)[1][0]) if in_phase else fraction
    shown_stress = np.full(3, float(load)) if in_phase else stress
    threshold = closure.flow_stress(density, shown_fraction)
    decoupling = closure.decoupling_velocity(
        density, shown_fraction, shown_stress * spacing, threshold
    )
    decoupling = decoupling / spacing
    if in_phase:
        mobility = mobility_when_coherent(shown_fraction[-1], float(load), decoupling[-1])
        decoupling += mobility * (stress - load)
    return np.array([plus, minus]) * sign_velocities(fraction, stress, decoupling)
