"""The derived fields of one snapshot, with every model on shared axes."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdisl.analysis.dislocations import in_layers
from pdisl.analysis.fields import derived_fields
from pdisl.figures import marks, style
from pdisl.figures.patterns import maps_figure
from pdisl.figures.tracks import (
    Track,
    add_legend,
    joint_title,
    shown_time,
    steady_limits,
    time_text,
    tracks_of,
)
from pdisl.results import Results
from pdisl.support.errors import InputError

_TITLES = {
    "rho_plus": "Positive dislocations",
    "rho_minus": "Negative dislocations",
    "rho_tot": "All dislocations",
    "rho_d": "Dipoles",
    "rho_g": "Geometrically necessary",
    "phi": "Density potential, less its mean",
    "tau_m": "Mean-field stress",
    "v_m": "Migration velocity",
    "tau_f": "Flow stress",
    "v_dc": "Decoupling velocity",
    "v_plus": "Positive velocity",
    "v_minus": "Negative velocity",
}
# DDD has no such quantities of its own.
_PREDICTED = ("v_m", "tau_f", "v_dc", "v_plus", "v_minus")


def fields_figure(
    runs: Sequence[Results],
    time: float | None = None,
    units: str | None = None,
    layer: int | None = None,
) -> Figure:
    """The snapshots nearest to a scaled `time` of the first run; by default the last in common."""
    tracks = tracks_of(runs, units)
    shown = shown_time(tracks, runs[0], time)
    if not all(in_layers(track.run) for track in tracks):
        if layer is not None:
            raise InputError(
                f"--layer {layer}: these dislocations are not in layers. Leave it out."
            )
        return maps_figure([t for t in tracks if t.series.model == "ddd"], joint_title(runs), shown)
    layers = [track.run.scales.layers for track in tracks]
    if not 0 <= (layer := layer or 0) < min(layers):
        raise InputError(f"--layer {layer}: choose one of the layers 0 to {min(layers) - 1}.")
    figure = style.new_figure(13, 8.4, runs[0].run.title)
    body = figure.subfigures(1, 1, squeeze=False)[0, 0]
    which = f" of layer {layer}" * (max(layers) > 1)
    body.suptitle(f"Fields{which} at {time_text(tracks, shown)}", fontsize=11)
    panels = dict(zip(_TITLES, body.subplots(3, 4, sharex=True).flat, strict=True))
    for name, axes in panels.items():
        axes.set_title(_TITLES[name], loc="left")
    for track in tracks:
        fields = derived_fields(track.results, track.series.model, track.nearest(shown))
        fields = {name: f[layer] if f.ndim > 1 else f for name, f in fields.items()}
        fields["phi"] -= fields["phi"].mean()
        for name in fields.keys() & panels.keys():
            inferred = track.series.model == "ddd" and name in _PREDICTED
            look = {"ls": "--", "lw": 1.1} if inferred else {}
            track.plot(panels[name], ("x", fields["x"]), (name, fields[name]), 0.85, **look)
    for name, axes in panels.items():
        axes.set_visible(bool(axes.lines))
        axes.set_xlim(max((track.box for track in tracks), key=max))
        marks.draw_walls(axes, tracks[0])
        steady_limits(axes, tracks[0].units.convert(name, 1e-4))
        if not axes.get_subplotspec().is_last_row():
            axes.set_xlabel("")
    predictions = [
        Line2D([], [], color=track.colour, ls="--", lw=1.1, label=_prediction_name(track))
        for track in tracks
        if track.series.model == "ddd"
    ]
    add_legend(figure, tracks, [*predictions, *marks.wall_keys(tracks)])
    return figure


def _prediction_name(track: Track) -> str:
    return f"{track.results.run.continuum.closure} closure on DDD's densities"
