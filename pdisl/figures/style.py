"""What all figures share: one colour for each thing, axis labels, and saving.

Figures are `matplotlib.figure.Figure`s. Neither pyplot nor rcParams is touched, so drawing
needs no display and leaves a notebook's own settings alone.
"""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure

from pdisl.figures.fonts import AnyScriptFigure
from pdisl.results.display_units import DisplayUnits, quantity_of
from pdisl.support.files import replacing

# Okabe and Ito's palette, which stays distinct under colour blindness.
DDD = "#000000"
PUBLISHED = "#0072B2"
SUBCELL = "#D55E00"
POSITIVE = "#E69F00"
NEGATIVE = "#56B4E9"
GUIDE = "#808080"  # thresholds, initial states, exact limits
OTHERS = ("#009E73", "#CC79A7", "#882255", "#999933", "#332288")  # things with no colour above
WALL = "#595959"
OBSTACLE, SOURCE, EXACT = OTHERS[0], OTHERS[1], OTHERS[0]
DENSITY_MAP = "viridis"
# Without their darkest ends, on which black symbols would be lost.
STRESS_MAP = ListedColormap(colormaps["RdBu_r"](np.linspace(0.13, 0.87, 255)))
# From NEGATIVE's blue to POSITIVE's orange.
SIGN_MAP = LinearSegmentedColormap.from_list(
    "signs", ["#0B4A75", NEGATIVE, "#F7F7F7", POSITIVE, "#7F4A00"]
)
CORRELATION_MAP = "PRGn"

_SYMBOLS = {
    "x": "$x$",
    "y": "$y$",
    "t": "$t$",
    "duration": "duration",
    "size": "slip of a burst",
    "strain": "plastic strain",
    "speed": r"$\langle |v| \rangle$",
    "tau": r"$\tau_\mathrm{int}$",
    "rho_area": r"$\rho^+ + \rho^-$",
    "rho_area_g": r"$\rho^+ - \rho^-$",
    "wall_force": "force",
    "work": "work",
    "count": "dislocations",
    "alignment": "|mean wave| / mean |wave|",
    "slip": "slip",
    "stress": r"$\tau_\mathrm{e}$",
    "rho": r"$\rho^\pm$",
    "rho_plus": r"$\rho^+$",
    "rho_minus": r"$\rho^-$",
    "rho_tot": r"$\rho_\mathrm{tot}$",
    "rho_g": r"$\rho_\mathrm{g}$",
    "rho_d": r"$\rho_\mathrm{d}$",
    "tau_m": r"$\tau_\mathrm{m}$",
    "tau_f": r"$\tau_\mathrm{f}$",
    "v_m": r"$v_\mathrm{m}$",
    "v_dc": r"$v_\mathrm{dc}$",
    "v_plus": "$v^+$",
    "v_minus": "$v^-$",
    "phi": r"$\phi$",
    "amplitude": "amplitude / mean density",
    "amplitude_ratio": "amplitude ratio",
    "cycle": "cycle",
}
_SCALED_UNITS = {
    "position": "$L$",
    "density": "$N/L$",
    "stress": r"$\mu bN/(1{-}\nu)L$",
    "time": r"$(1{-}\nu)L^2/m_\mathrm{g}\mu b^2N$",
    "slip": "$Nb$",
    "velocity": r"$m_\mathrm{g}\mu b^2N/(1{-}\nu)L$",
    "count": "$N$",
    "force": r"$\mu b^2N/(1{-}\nu)L$",
    "area_density": "$N/L^2$",
    "work": r"$\mu b^2N^2/(1{-}\nu)L$",
}


def label(variable: str, units: DisplayUnits | None = None) -> str:
    """The axis label of a variable such as "x", "t", "stress" or "rho_tot", with its unit."""
    return with_unit(_SYMBOLS[variable], variable, units)


def with_unit(text: str, variable: str, units: DisplayUnits | None = None) -> str:
    name = unit(variable, units)
    return f"{text}  [{name}]" if name else text


def unit(variable: str, units: DisplayUnits | None = None) -> str:
    """Empty for a pure number."""
    name = (units and units.name(variable)) or _SCALED_UNITS.get(quantity_of(variable) or "", "")
    return name if "$" in name else name.replace("^2", "²")


def model_colour(model: str, closure: str | None = None) -> str:
    if model == "ddd":
        return DDD
    return {"published": PUBLISHED, "subcell": SUBCELL}.get(closure or "", OTHERS[0])


def model_name(model: str, closure: str | None = None) -> str:
    return "DDD" if model == "ddd" else f"continuum, {closure} closure" if closure else model


def new_figure(width: float, height: float, title: str = "") -> Figure:
    """A figure of this size in inches. The title may be a user's: it is never read as TeX."""
    figure = AnyScriptFigure(figsize=(width, height), layout="constrained", facecolor="white")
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
