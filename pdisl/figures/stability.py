"""Pictures of growth rates and of the phase diagram."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

from pdisl.analysis.columns import Columns, distinct, select
from pdisl.figures import style
from pdisl.figures.subcell import DENSITY, STRESS_UNIT

if TYPE_CHECKING:
    from pdisl.analysis.stability import Stability

_RATE = r"growth rate  [$m_\mathrm{g}\mu b^2N/(1{-}\nu)L^2$]"
_MODE, _CROSS_MODE = r"mode $m = kL/2\pi$", "cross mode $n$ (periods across the stack)"
_SHADES = {"locked": "#DDDDDD", "growing": "#CC79A7", "decaying": "#CDEBE2"}
_MARKERS = {"locked": ("s", "white"), "growing": ("^", style.DDD), "decaying": ("v", "white")}
_FINE = 300


def draw_rates(found: "Stability", closure: str, title: str = "") -> Figure:
    """The rates against the mode, and those of mode 1 against the load.

    A stack adds the map over both wavenumbers, and the rates along its second axis.
    """
    layered = found.by_wave is not None and bool(found.by_wave["cross_mode"].any())
    figure = style.new_figure(10, 8.2 if layered else 4.4, title)
    left, right, *lower = figure.subplots(1 + layered, 2).ravel()
    across = f", $n = {found.cross_mode}$" * layered
    style.tidy(left, _MODE, _RATE, f"At the load {found.load:.4g}, {closure} closure{across}")
    style.tidy(right, style.label("stress"), "", f"Mode 1{across}")
    colour = style.model_colour("continuum", closure)
    looks: dict[str, dict[str, Any]] = {
        "smooth": {"color": style.GUIDE, "linestyle": "--"},
        "small_wave": {
            "color": colour,
            "marker": "o",
            "markerfacecolor": "white",
            "linewidth": 0.8,
        },
        "own_wave": {"color": colour, "marker": "."},
        "ddd": {"color": style.DDD, "marker": "."},
    }
    # Far above the flow stress everything decays fast, which would flatten the band.
    shown = found.by_load["load"] <= 0.55 * found.by_load["load"].max()
    for method, name in found.method_names().items():
        left.plot(found.by_mode["mode"], found.by_mode[method], label=name, **looks[method])
        right.plot(found.by_load["load"][shown], found.by_load[method][shown], **looks[method])
    right.axvline(found.flow_stress, color=style.GUIDE, linestyle=":", label="flow stress")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    if layered:
        _draw_map(figure, lower[0], found)
        line = found.across_stack()
        style.tidy(lower[1], _CROSS_MODE, _RATE, f"Mode {line['mode'][0]}")
        for method in found.method_names():
            lower[1].plot(line["cross_mode"], line[method], **looks[method])
        lower[1].xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (left, right, *lower[1:]):
        axes.axhline(0, color=style.GUIDE, linewidth=0.6)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def _draw_map(figure: Figure, axes: Axes, found: "Stability") -> None:
    assert found.by_wave is not None
    modes, across = found.by_mode["mode"], distinct(found.by_wave["cross_mode"])
    rates = found.by_wave["smooth"].reshape(len(across), modes.size)
    # Short waves decay so fast that they would leave no colour for the growing ones.
    limit = rates.max() if found.walls else abs(rates).max() or 1.0
    along = np.concatenate([[modes[0] - 0.5], (modes[1:] + modes[:-1]) / 2, [modes[-1] + 0.5]])
    half = (across[1] - across[0]) / 2
    edges = np.append(np.subtract(across, half), across[-1] + half)
    mesh = axes.pcolormesh(along, edges, rates, cmap="PuOr_r", vmin=-limit, vmax=limit)
    figure.colorbar(mesh, ax=axes, label="growth rate", extend="min")
    style.tidy(axes, _MODE, _CROSS_MODE, "Smooth estimate")
    if walls := found.walls:
        axes.plot(walls.mode, walls.cross_mode, "*", color="white", mec=style.DDD, ms=12)
        axes.set_title(
            f"Smooth estimate: walls every {walls.spacing:.3g} $L$, tilt {walls.tilt:.0f}°",
            loc="left",
            fontsize=10.5,
        )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))


def draw_phase_diagrams(continua: Mapping[str, Columns], ddd: Columns) -> Figure:
    """A panel for each continuum's points, under its title, with the same DDD runs over each."""
    figure = style.new_figure(3.2 + 3.4 * len(continua), 5)
    panels = figure.subplots(1, len(continua), sharey=True, squeeze=False)[0]
    for axes, (title, points) in zip(panels, continua.items(), strict=True):
        load = rf"$\tau_\mathrm{{e}}$  [{STRESS_UNIT}]"
        style.tidy(axes, DENSITY, load if axes is panels[0] else "", title)
        _shade(axes, points)
        for phase, (marker, fill) in _MARKERS.items():
            own = select(ddd, phase=phase)
            (line,) = axes.plot(
                own["density"], own["load"], marker, color=style.DDD, mfc=fill, ms=5
            )
            line.set(clip_on=False, in_layout=False)
    handles: list[Patch | Line2D] = [Patch(color=c, label=phase) for phase, c in _SHADES.items()]
    if ddd["phase"].size:
        handles += [
            Line2D([], [], ls="", marker=marker, color=style.DDD, mfc=fill, label=f"DDD: {phase}")
            for phase, (marker, fill) in _MARKERS.items()
        ]
    handles += [
        Line2D([], [], color=style.DDD, linewidth=1, label="flow stress"),
        Line2D([], [], color=style.OTHERS[4], ls="--", label="upper edge, smooth estimate"),
        Line2D([], [], color=style.GUIDE, ls=":", label=r"$u = 1/\sqrt{2}$"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _shade(axes: Axes, points: Columns) -> None:
    """The phases, with the rates interpolated linearly between the computed points."""
    densities, ratios = (np.array(distinct(points[name])) for name in ("density", "load_ratio"))
    grid = {name: column.reshape(densities.size, ratios.size) for name, column in points.items()}
    fine_densities = np.linspace(densities[0], densities[-1], _FINE)
    u, ratio = np.meshgrid(fine_densities, np.linspace(ratios[0], ratios[-1], _FINE), indexing="ij")

    def refined(name: str) -> np.ndarray:
        return np.asarray(RegularGridInterpolator((densities, ratios), grid[name])((u, ratio)))

    load = ratio * PchipInterpolator(densities, grid["load"][:, -1] / ratios[-1])(u)
    flow_stress = PchipInterpolator(densities, grid["flow_stress"][:, 0])(u)
    axes.fill_between(fine_densities, load[:, 0], load[:, -1], color=_SHADES["decaying"], lw=0)
    highest_locked = flow_stress[:, 0].clip(load[:, 0], load[:, -1])
    axes.fill_between(fine_densities, load[:, 0], highest_locked, color=_SHADES["locked"], lw=0)
    if np.any(points["phase"] == "growing"):
        rate = refined("rate")
        axes.contourf(u, load, rate, [0, rate.max()], colors=[_SHADES["growing"]])
    # The smooth estimate jumps at the flow stress, which is its lower edge.
    edges = [_upper_edge(ratios, rates) for rates in grid["smooth_rate"]]
    edge_loads = np.array(edges) * grid["load"][:, -1] / ratios[-1]
    axes.plot(densities, edge_loads, "--", color=style.OTHERS[4], marker=".", markersize=3)
    axes.plot(fine_densities, flow_stress[:, 0], color=style.DDD, linewidth=1)
    axes.plot(points["density"], points["load"], ".", color=style.GUIDE, markersize=1.5)
    axes.axvline(2**-0.5, color=style.GUIDE, linestyle=":")
    axes.set_xlim(densities[0], densities[-1])


def _upper_edge(ratios: np.ndarray, rates: np.ndarray) -> float:
    growing = np.flatnonzero(rates > 0)
    if not growing.size or (last := growing[-1]) == rates.size - 1:
        return np.nan
    return float(np.interp(0, rates[[last + 1, last]], ratios[[last + 1, last]]))
