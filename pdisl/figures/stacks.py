"""The panels of a stack: how the layers' waves grow, and how far they line up."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from pdisl.analysis.waves import alignment, layer_waves, leading_mode
from pdisl.figures import style
from pdisl.figures.tracks import Track, common_time, evenly_chosen, steady_limits

# A large run shows fewer times, so that about this many numbers are read.
_READS, _MOST_TIMES = 30_000_000, 400


class LeadingWaves:
    """Of one mode for all tracks: that which leads in the first of them at the end."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        first = tracks[0]
        last = first.nearest(common_time(tracks))
        self._mode = leading_mode(first.results, first.series.model, last)
        self._found = []
        for track in tracks:
            affordable = max(_READS // (track.items * track.run.scales.layers), 8)
            indices = evenly_chosen(track.times.size, min(_MOST_TIMES, affordable))
            waves = layer_waves(track.results, track.series.model, [self._mode], indices)
            self._found.append((track.series.t[indices], waves[..., 0]))

    def draw_amplitude(self, axes: Axes, tracks: Sequence[Track]) -> None:
        axes.set_title(f"Mode {self._mode}, mean over the layers", loc="left")
        for track, (times, waves) in zip(tracks, self._found, strict=True):
            track.plot(axes, ("t", times), ("amplitude", abs(waves).mean(axis=1)))
        steady_limits(axes, 0.01)

    def draw_alignment(self, axes: Axes, tracks: Sequence[Track]) -> None:
        axes.set_title("How far the waves line up", loc="left")
        for track, (times, waves) in zip(tracks, self._found, strict=True):
            track.plot(axes, ("t", times), ("alignment", alignment(waves)))
            # Without any wave there is no curve to set the time axis.
            axes.update_datalim([(0, 0), (track.times[-1], 1)])
        axes.autoscale_view()
        axes.axhline(1, color=style.GUIDE, ls=":", lw=1.2, zorder=1)
        axes.set_ylim(0, 1.05)
