"""The paper's continuum variables, derived from a snapshot of either model."""

import math

import numpy as np

from pdisl.analysis.densities import cell_densities
from pdisl.analysis.dislocations import dislocation_table, in_layers, most_dislocations
from pdisl.analysis.patterns import density_map, mapped_region
from pdisl.physics.closures.interface import Closure
from pdisl.physics.kinematics import gnd_fraction, migration_velocity, sign_velocities
from pdisl.physics.mean_field import plane_stresses
from pdisl.physics.stress_field import shear_stress
from pdisl.results import Results
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError
from pdisl.support.schema import cell_centres

# Maps have so many points for each dislocation, within these bounds.
_POINTS_EACH, _FEWEST_POINTS, _MOST_POINTS = 4, 32**2, 512**2
# Densities are blurred over a mean spacing, but at least over this part of the box.
_FINEST_BLUR = 1 / 64


def derived_fields(
    results: Results, model: str, index: int = -1, closure: Closure | None = None
) -> dict[str, Array]:
    """The fields of snapshot `index`, in scaled units, at the centres `x` of the run's cells.

    The keys are x, rho_plus, rho_minus, rho_tot, rho_g, rho_d, phi, tau_m, v_m, tau_f, v_dc,
    v_plus and v_minus. The last four come from the run's closure, also for DDD, where they are
    what that closure predicts for DDD's densities. A run made with a closure of one's own has
    them only if that `closure` is given again.

    On a stack the fields are layer × cell, and `y` holds the layers' heights. Dislocations that
    are not in layers have maps, as y × x at the points `x` and `y`: rho_area_plus,
    rho_area_minus, rho_area and rho_area_g, which count them by area, and their shear stress tau.

    Args:
        results: From `pdisl.simulate` or `pdisl.open_results`.
        model: "continuum" or "ddd".
        index: Which snapshot; by default the last.
        closure: Replaces the closure that the run names.
    """
    if model not in results.models:
        raise InputError(f"There are no {model!r} results, only: {', '.join(results.models)}.")
    run, series = results.run, results.models[model]
    if not in_layers(run):
        return plane_fields(results, index)
    scales, cells, spacing = run.scales, run.continuum.cells, run.scales.scaled_spacing
    x = cell_centres(cells)
    plus, minus = cell_densities(series, index, scales.pairs, cells, scales.layers)
    total, gnd, fraction = plus + minus, plus - minus, gnd_fraction(plus, minus)

    upon_plus, upon_minus = plane_stresses(plus, minus, scales)
    stress, drift = (
        series.stress[index] + (upon_plus + upon_minus) / 2,
        (upon_plus - upon_minus) / 2,
    )
    if ripple := run.problem().load.ripple:
        stress += ripple.stress(x)

    # ∂ₓφ = ρ_g leaves a constant open. The paper's equation for ∂ₜφ makes the mean fall with slip.
    potential = (np.cumsum(gnd, axis=-1) - gnd / 2) / cells
    potential -= potential.mean(axis=-1, keepdims=True) + series.slip[index] / scales.layers

    fields = {
        "x": x,
        **({"y": np.arange(scales.layers) * scales.plane_height(1, 1)} if plus.ndim > 1 else {}),
        "rho_plus": plus,
        "rho_minus": minus,
        "rho_tot": total,
        "rho_g": gnd,
        "rho_d": np.minimum(plus, minus),
        "phi": potential,
        "tau_m": stress,
        "v_m": migration_velocity(fraction, stress) + drift,
    }
    if closure is None and series.closure in (None, run.continuum.closure):
        closure = run.closure()
    if closure is not None:
        # A closure takes flat arrays.
        state = np.maximum(total, 0.0).ravel() * spacing, fraction.ravel()
        flow_stress = closure.flow_stress(*state)
        decoupling = closure.decoupling_velocity(*state, stress.ravel() * spacing, flow_stress)
        fields["tau_f"] = flow_stress.reshape(total.shape) / spacing
        fields["v_dc"] = decoupling.reshape(total.shape) / spacing
        velocities = sign_velocities(fraction, stress, fields["v_dc"])
        fields["v_plus"], fields["v_minus"] = (velocity + drift for velocity in velocities)
    return fields


def plane_fields(results: Results, index: int, points: int | None = None) -> dict[str, Array]:
    """DDD's maps, on a grid of about so many `points` that is the same in every snapshot."""
    region, table = mapped_region(results), dislocation_table(results, index)
    most = most_dislocations(results)
    x, y = region.grid(points or min(max(_POINTS_EACH * most, _FEWEST_POINTS), _MOST_POINTS))
    blur = max(region.mean_spacing(most), _FINEST_BLUR * math.sqrt(region.height))
    plus, minus = (
        density_map(table["x"][chosen], table["y"][chosen], region, (y.size, x.size), blur)
        / results.run.scales.pairs
        for chosen in (table["sign"] > 0, table["sign"] < 0)
    )
    return {
        "x": x,
        "y": y,
        "rho_area_plus": plus,
        "rho_area_minus": minus,
        "rho_area": plus + minus,
        "rho_area_g": plus - minus,
        "tau": shear_stress_map(results, index, x, y),
    }


def shear_stress_map(results: Results, index: int, x: Array, y: Array) -> Array:
    """The stress of all DDD's dislocations, without the load, as y × x."""
    table, geometry = dislocation_table(results, index), results.run.scales.geometry
    return shear_stress(geometry, table["x"], table["y"], table["sign"], x, y[:, None])
