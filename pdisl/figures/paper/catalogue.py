"""Each figure's title, caption and drawing."""

from collections.abc import Callable
from dataclasses import dataclass

from matplotlib.figure import Figure

from pdisl.analysis.columns import Tables
from pdisl.figures.paper import few_dislocations, full_runs
from pdisl.figures.subcell import draw_dipole_strength


@dataclass(frozen=True)
class Entry:
    title: str
    caption: str
    draw: Callable[[Tables, full_runs.Names], Figure]


_SHORT_RUN = (
    "Above, the densities at the start and at the end; in DDD a density is 1/(N · gap). Below, the "
    "wave's amplitude and the slip. The input is runs/{}.toml."
)

CATALOGUE = {
    "three-dislocations": Entry(
        "Three dislocations",
        "Above, DDD trajectories from runs/three_dislocations.toml. Below, the same subcell's "
        "time-averaged velocities against the load. In the tables of trajectories and thresholds, "
        "lengths are in b, stresses in μ/(1−ν) and times in (1−ν)/(m_g μ).",
        lambda tables, _: few_dislocations.three_dislocations(tables),
    ),
    "gnd-fraction": Entry(
        "Flow stress against GND fraction",
        "Subcells of up to nine dislocations. In these units the result does not depend on s; "
        "divide by 50 for the paper's s = 50b, in μ/(1−ν).",
        lambda tables, _: few_dislocations.gnd_fraction(tables),
    ),
    "dipole-strength": Entry(
        "The flow stress of dipoles, f(u)",
        "The refit is by least squares on 0 ≤ u ≤ 2. Taylor's law is fitted where f rises.",
        lambda tables, _: draw_dipole_strength(tables["curves"]),
    ),
    "binding-stress": Entry(
        "The binding stress of two dislocations",
        "The stress that two positive dislocations exert on the other slip plane, and its largest "
        "size against their distance. In a row, every point lies between two dislocations.",
        lambda tables, _: few_dislocations.binding_stress(tables),
    ),
    "instability": Entry(
        "The instability case", _SHORT_RUN.format("instability"), full_runs.short_run
    ),
    "gnd-profiles": Entry(
        "GND profiles",
        "ρ_g averaged over the second half of each run, since in DDD it comes in bursts.",
        full_runs.gnd_profiles,
    ),
    "dense": Entry("The dense case", _SHORT_RUN.format("dense"), full_runs.short_run),
    "overload": Entry("The overloaded case", _SHORT_RUN.format("overload"), full_runs.short_run),
    "phase-diagram": Entry(
        "The phase diagram",
        "The instability case with other spacings and loads. Shades come from the measured growth "
        "rates of the continuum equations, interpolated between runs at the dots. Each large "
        "marker is a DDD run. "
        "Just below the flow stress of the mean state, the weakest part of a wave can slide.",
        full_runs.phase_diagram,
    ),
    "long-time": Entry(
        "Long times",
        "Above, ρ⁺ at four times. Below, the wave's amplitude and the highest density. The input "
        "is runs/long_time.toml.",
        full_runs.long_run,
    ),
    "ddd-cycle": Entry(
        "The cycle in DDD",
        "The long run, continued: six moments of one cycle, at equal steps of slip from the most "
        "GND-free one. Below, when they occur.",
        full_runs.ddd_cycle,
    ),
}
