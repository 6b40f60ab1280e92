"""The derived fields of one snapshot, with every model on shared axes."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdisl.analysis.fields import derived_fields
from pdisl.figures import style
from pdisl.figures.tracks import Track, add_legend, common_time, steady_limits, time_text, tracks_of
from pdisl.results import Results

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
    runs: Sequence[Results], time: float | None = None, physical: bool | None = None
) -> Figure:
    """The snapshots nearest to a scaled `time` of the first run; by default the last in common."""
    tracks = tracks_of(runs, physical)
    first = next((track for track in tracks if track.results is runs[0]), tracks[0])
    shown = common_time(tracks) if time is None else first.units.convert("t", time)
    figure = style.new_figure(13, 8.4, runs[0].run.title)
    body = figure.subfigures(1, 1, squeeze=False)[0, 0]
    body.suptitle(f"Fields at {time_text(tracks, shown)}", fontsize=11)
    panels = dict(zip(_TITLES, body.subplots(3, 4, sharex=True).flat, strict=True))
    for name, axes in panels.items():
        axes.set_title(_TITLES[name], loc="left")
    for track in tracks:
        fields = derived_fields(track.results, track.series.model, track.nearest(shown))
        fields["phi"] -= fields["phi"].mean()
        for name in fields.keys() & panels.keys():
            inferred = track.series.model == "ddd" and name in _PREDICTED
            look = {"ls": "--", "lw": 1.1} if inferred else {}
            track.plot(panels[name], ("x", fields["x"]), (name, fields[name]), 0.85, **look)
    for name, axes in panels.items():
        axes.set_visible(bool(axes.lines))
        axes.set_xlim(max((track.box for track in tracks), key=max))
        steady_limits(axes, first.units.convert(name, 1e-4))
        if not axes.get_subplotspec().is_last_row():
            axes.set_xlabel("")
    predictions = [
        Line2D([], [], color=track.colour, ls="--", lw=1.1, label=_prediction_name(track))
        for track in tracks
        if track.series.model == "ddd"
    ]
    add_legend(figure, tracks, predictions)
    return figure


def _prediction_name(track: Track) -> str:
    return f"{track.results.run.continuum.closure} closure on DDD's densities"


def draw_fields(
    runs: Sequence[Results],
    path: Path | str,
    time: float | None = None,
    physical: bool | None = None,
) -> Path:
    return style.save(fields_figure(runs, time, physical), path)
