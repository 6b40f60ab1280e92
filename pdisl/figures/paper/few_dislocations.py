"""The paper's figures of a few dislocations."""

import numpy as np
from matplotlib.figure import Figure

from pdisl.analysis.columns import Tables, distinct, select
from pdisl.figures import style
from pdisl.figures.subcell import FLOW_STRESS, STRESS_UNIT, plot_paths, plot_velocities


def three_dislocations(tables: Tables) -> Figure:
    figure = style.new_figure(10, 7.2)
    for (top, bottom), spacing in zip(
        figure.subplots(2, 2).T, tables["thresholds"]["spacing"], strict=True
    ):
        case = {n: v[0] for n, v in select(tables["thresholds"], spacing=spacing).items()}
        paths = select(tables["trajectories"], spacing=spacing)
        title = rf"$s = {spacing:g}b$,  $\tau_\mathrm{{e}} = {case['load']:g}\,\mu/(1{{-}}\nu)$"
        style.tidy(top, r"$t$  [$10^6\,(1{-}\nu)/m_\mathrm{g}\mu$]", "$x$  [$b$]", title)
        plot_paths(top, paths | {"t": paths["t"] / 1e6}, case["length"])
        velocities = select(tables["velocities"], spacing=spacing)
        plot_velocities(bottom, velocities, case["flow_stress"] * spacing, "Time averages")
        load = case["load"] * spacing
        marked = bottom.plot(load, case["v_dc"] * spacing, "o", color=style.OTHERS[0])
    handles, labels = top.get_legend_handles_labels()
    labels.append("the load of the upper panel")
    figure.legend(handles + marked, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def gnd_fraction(tables: Tables) -> Figure:
    cells = tables["subcells"]
    densities = distinct(cells["density"])
    figure = style.new_figure(11, 4.2)
    panels = figure.subplots(1, len(densities), sharey=True)
    for axes, density in zip(panels, densities, strict=True):
        own = select(cells, density=density)
        g, fine = own["gnd_fraction"], np.linspace(0, 1, 101)
        fraction = r"$g = \rho_\mathrm{g}/\rho_\mathrm{tot}$"
        style.tidy(axes, fraction, FLOW_STRESS if axes is panels[0] else "", f"$u$ = {density:g}")
        formula = own["formula"][g == 0] * (1 - fine) ** 2
        axes.plot(fine, formula, "--", color=style.PUBLISHED, label="the paper's formula")
        axes.plot(
            g,
            own["flow_stress"],
            "o",
            color=style.SUBCELL,
            mfc="none",
            ms=8,
            label="end of the locked state",
        )
        axes.plot(g, own["ramp"], ".", color=style.DDD, label="load ramp in DDD")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def binding_stress(tables: Tables) -> Figure:
    figure = style.new_figure(11, 4)
    *panels, last = figure.subplots(1, 3)
    for axes, distance in zip(panels, distinct(tables["stresses"]["distance"]), strict=True):
        own = select(tables["stresses"], distance=distance)
        stress = rf"$\tau$ on $y = s$  [{STRESS_UNIT}]"
        style.tidy(axes, "$x$  [$s$]", stress, f"Two positives, {distance:.3g} $s$ apart")
        axes.axhline(0, color=style.GUIDE, linewidth=0.6)
        axes.plot(own["x"], own["first"], "--", color=style.OTHERS[4], label="first")
        axes.plot(own["x"], own["second"], "-.", color=style.OTHERS[1], label="second")
        axes.plot(own["x"], own["first"] + own["second"], color=style.OTHERS[0], label="both")
        axes.sharey(panels[0])
    largest = tables["largest"]
    style.tidy(last, "distance  [$s$]", rf"largest $|\tau|$  [{STRESS_UNIT}]", "Binding stress")
    last.plot(largest["distance"], largest["between"], color=style.OTHERS[0], label="between them")
    last.plot(
        largest["distance"], largest["anywhere"], ":", color=style.OTHERS[0], label="anywhere"
    )
    last.axhline(largest["single"][0], color=style.OTHERS[4], ls="--", label="one dislocation")
    last.axvline(8**0.5, color=style.GUIDE, linewidth=0.6, label=r"$2\sqrt{2}\,s$")
    last.legend(frameon=False, loc="lower right", fontsize=9)
    last.set(xlim=(0, None), ylim=(0, None))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure
