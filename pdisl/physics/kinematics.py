"""How the two densities and their velocities follow from the paper's other variables.

Each function takes numbers or arrays.
"""

import numpy as np

from pdisl.support.arrays import Value
from pdisl.support.compiled import kernel


@kernel
def gnd_fraction(plus: Value, minus: Value) -> Value:
    """g = ρ_g/ρ_tot, and 0 where there are no dislocations."""
    positive, negative = np.maximum(plus, 0.0), np.maximum(minus, 0.0)
    return (positive - negative) / np.maximum(positive + negative, 1e-300)


@kernel
def migration_velocity(fraction: Value, stress: Value) -> Value:
    """v_m = g τ_m."""
    return fraction * stress


@kernel
def sign_velocities(fraction: Value, stress: Value, decoupling: Value) -> tuple[Value, Value]:
    """v± = v_m ± (1 ∓ g) v_dc."""
    migration = migration_velocity(fraction, stress)
    return migration + (1 - fraction) * decoupling, migration - (1 + fraction) * decoupling
