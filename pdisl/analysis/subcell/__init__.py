"""The periodic subcell: a few dislocations of each sign under a uniform mean-field stress.

Lengths are in s, stresses are τs in μb/(1−ν), and times are in (1−ν)s²/(m_g μ b²). A velocity
then has the same number as the stress that would drive a free dislocation that fast.
"""

from pdisl.analysis.subcell.cell import Subcell
from pdisl.analysis.subcell.flow_stress import (
    flow_stress,
    flow_stress_table,
    formula_flow_stress,
    ramp_flow_stress,
    upper_bound,
)
from pdisl.analysis.subcell.motion import mean_velocities, trajectories

__all__ = [
    "Subcell",
    "flow_stress",
    "flow_stress_table",
    "formula_flow_stress",
    "mean_velocities",
    "ramp_flow_stress",
    "trajectories",
    "upper_bound",
]
