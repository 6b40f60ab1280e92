"""The first picture of a run. What it shows depends on how the dislocations lie, and the load."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdisl.analysis.pile_up import pile_up_of
from pdisl.figures import bursts, cycles, histories, patterns, stacks, style, walls
from pdisl.figures.boxes import Boxes
from pdisl.figures.profiles import profiles_figure
from pdisl.figures.tracks import Track, common_time, joint_title, tracks_of
from pdisl.results import Results

Panel = Callable[[Axes, Sequence[Track]], None]

_MOST_PANELS = 4


def draw_overview(
    results: Results, path: Path | str, others: Sequence[Results] = (), units: str | None = None
) -> Path:
    """Draw every model of `results` and of `others` on shared axes, and save the picture.

    By default the `units` are physical if every run has a material.
    """
    return style.save(overview_figure([results, *others], units), path)


def overview_figure(runs: Sequence[Results], units: str | None = None) -> Figure:
    tracks, title = tracks_of(runs, units), joint_title(runs)
    exact = [pile_up for track in tracks if (pile_up := pile_up_of(track.results))]
    if len(exact) == len(tracks):
        return walls.pile_up_figure(tracks, exact, title)
    layered = all(track.shown_as_layers for track in tracks)
    if layered and all(track.run.scales.layers == 1 for track in tracks):
        return profiles_figure(tracks, title)
    panels = (_stack_panels if layered else _plane_panels)(tracks)[:_MOST_PANELS]
    start = layered and len(runs) == 1
    boxes = Boxes(tracks, title, [common_time(tracks)], len(panels), not layered, start=start)
    for axes, draw in zip(boxes.panels, panels, strict=True):
        draw(axes, tracks)
    return boxes.finished(cycles.loop_keys(tracks) if layered else ())


def _stack_panels(tracks: Sequence[Track]) -> list[Panel]:
    waves = stacks.LeadingWaves(tracks)
    panels: list[Panel] = [waves.draw_amplitude, waves.draw_alignment]
    if any(track.period for track in tracks):
        loops = functools.partial(cycles.draw_loops, cycles=cycles.shown_loops(tracks))
        return [*panels, loops, *_hardening(tracks)]
    if any(track.load_varies for track in tracks):
        return [*panels, histories.draw_stress_strain, *_wall_force(tracks)]
    return [*panels, histories.draw_strain, *_wall_force(tracks)]


def _plane_panels(tracks: Sequence[Track]) -> list[Panel]:
    """Those that suit the runs, the most telling first."""
    counts: list[Panel] = [histories.draw_count] * any(t.parts.changes_counts for t in tracks)
    speed: list[Panel] = [histories.draw_speed] * any(track.series.history for track in tracks)
    events = [*counts, *_wall_force(tracks)]
    if any(track.load_varies for track in tracks):
        sizes: list[Panel] = [bursts.draw_burst_sizes] * bursts.has_bursts(tracks)
        reversal: list[Panel] = [histories.draw_reversal] * histories.is_reversed(tracks)
        return [
            histories.draw_stress_strain,
            *(_hardening(tracks) or reversal),
            *events,
            *sizes,
            *speed,
            histories.draw_strain,
            histories.draw_stress,
        ]
    strain: list[Panel] = [
        histories.draw_strain,
        *[histories.draw_creep] * histories.creeps(tracks),
    ]
    return [*strain, *speed, *events, *patterns.correlation_panels(tracks)]


def _hardening(tracks: Sequence[Track]) -> list[Panel]:
    cyclic = [track for track in tracks if track.period and track.cycles["cycle"].size > 1]
    if not cyclic:
        return []
    return [lambda axes, _: cycles.draw_curve(axes, cyclic, cycles.response(cyclic))]


def _wall_force(tracks: Sequence[Track]) -> list[Panel]:
    return [walls.draw_forces] * any(track.parts.walls is not None for track in tracks)
