"""What all figures share: one colour for each thing, axis labels, and saving.

Figures are plain `matplotlib.figure.Figure`s. Neither pyplot nor rcParams is touched, so drawing
needs no display and leaves a notebook's own settings alone.
"""

import textwrap
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdisl.analysis.units import Units
from pdisl.files import replacing

# Okabe and Ito's palette, which stays distinct under colour blindness.
DDD = "#000000"
PUBLISHED = "#0072B2"
SUBCELL = "#D55E00"
POSITIVE = "#E69F00"
NEGATIVE = "#56B4E9"
GUIDE = "#808080"  # thresholds, initial states, exact limits
OTHERS = ("#009E73", "#CC79A7", "#882255", "#999933", "#332288")  # things with no colour above
DENSITY_MAP = "viridis"
SIGNED_MAP = "RdBu_r"

# Symbol and quantity of each variable.
_VARIABLES = {
    "x": ("$x$", "position"),
    "t": ("$t$", "time"),
    "slip": ("slip", "slip"),
    "stress": (r"$\tau_\mathrm{e}$", "stress"),
    "rho": (r"$\rho^\pm$", "density"),
    "rho_plus": (r"$\rho^+$", "density"),
    "rho_minus": (r"$\rho^-$", "density"),
    "rho_tot": (r"$\rho_\mathrm{tot}$", "density"),
    "rho_g": (r"$\rho_\mathrm{g}$", "density"),
    "rho_d": (r"$\rho_\mathrm{d}$", "density"),
    "tau_m": (r"$\tau_\mathrm{m}$", "stress"),
    "tau_f": (r"$\tau_\mathrm{f}$", "stress"),
    "v_m": (r"$v_\mathrm{m}$", "velocity"),
    "v_dc": (r"$v_\mathrm{dc}$", "velocity"),
    "v_plus": ("$v^+$", "velocity"),
    "v_minus": ("$v^-$", "velocity"),
    "phi": (r"$\phi$", "count"),
}
_SCALED_UNITS = {
    "position": "$L$",
    "density": "$N/L$",
    "stress": r"$\mu bN/(1{-}\nu)L$",
    "time": r"$(1{-}\nu)L^2/m_\mathrm{g}\mu b^2N$",
    "slip": "$Nb$",
    "velocity": r"$m_\mathrm{g}\mu b^2N/(1{-}\nu)L$",
    "count": "$N$",
}


def label(variable: str, units: Units | None = None) -> str:
    """The axis label of a variable such as "x", "t", "stress" or "rho_tot", with its unit."""
    symbol, quantity = _VARIABLES[variable]
    unit = units.name(quantity) if units and units.physical else _SCALED_UNITS[quantity]
    return f"{symbol}  [{unit}]"


def model_colour(model: str, closure: str | None = None) -> str:
    if model == "ddd":
        return DDD
    return {"published": PUBLISHED, "subcell": SUBCELL}.get(closure or "", OTHERS[0])


def model_name(model: str, closure: str | None = None) -> str:
    return "DDD" if model == "ddd" else f"continuum, {closure or 'own'} closure"


def new_figure(width: float, height: float, title: str = "") -> Figure:
    """A figure of this size in inches. The title may be a user's: it is never read as TeX."""
    figure = Figure(figsize=(width, height), layout="constrained", facecolor="white")
    if title:
        lines = textwrap.fill(title, int(9 * width), max_lines=2, placeholder=" …")
        figure.suptitle(lines, parse_math=False, usetex=False, fontsize=13)
    return figure


def tidy(axes: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> Axes:
    """Label a panel and drop its top and right edges."""
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title, loc="left", fontsize=10.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    return axes


def save(figure: Figure, path: Path | str, dpi: int = 130) -> Path:
    """Write the format that the suffix names. Readers never see a half-written file."""
    with replacing(Path(path)) as draft:
        figure.savefig(draft, dpi=dpi)
    return Path(path)
