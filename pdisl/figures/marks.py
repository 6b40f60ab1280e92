"""The symbols of dislocations, walls, obstacles and sources, and their keys for a legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path

from pdisl.analysis.columns import Columns
from pdisl.figures import style
from pdisl.figures.tracks import Track
from pdisl.physics.profiles import wrap

# The bar lies on the slip plane, and the stem is the extra half-plane.
_SYMBOLS = {
    sign: Path([(-0.8, 0), (0.8, 0), (0, 0), (0, 1.3 * sign)], [Path.MOVETO, Path.LINETO] * 2)
    for sign in (1, -1)
}
_POINTS: dict[str, dict[str, Any]] = {
    "obstacles": {"marker": "o", "mfc": style.OBSTACLE, "label": "obstacle"},
    "sources": {"marker": "D", "mfc": style.SOURCE, "label": "source"},
}
# In points.
LEGIBLE, LARGEST = 4.0, 12.0


class DislocationMarks:
    """⊥ and ⊤, `size` points across. Those that never move have the colour of obstacles."""

    def __init__(self, axes: Axes, track: Track, size: float) -> None:
        self._track = track
        self._lines = {
            (sign, held): axes.add_line(_symbol(sign, size, style.OBSTACLE if held else style.DDD))
            for sign in _SYMBOLS
            for held in (False, True)
        }
        self.artists: list[Artist] = list(self._lines.values())
        for line in self.artists:
            # Pile-ups often stand at the box's edge.
            line.set(clip_on=False, in_layout=False)

    def show(self, table: Columns) -> None:
        convert = self._track.units.convert
        immobile = table.get("immobile", 0 * table["x"])
        for (sign, held), line in self._lines.items():
            chosen = (table["sign"] == sign) & (immobile == held)
            line.set_data(convert("x", table["x"][chosen]), convert("y", table["y"][chosen]))


def _symbol(sign: int, size: float, colour: str, label: str = "") -> Line2D:
    look: dict[str, Any] = {"ms": size, "mew": max(0.45, size / 10), "mec": colour, "mfc": "none"}
    return Line2D([], [], ls="", marker=_SYMBOLS[sign], label=label, zorder=4, **look)


def draw_walls(axes: Axes, track: Track) -> list[Artist]:
    """As thick as they are, but never thinner than a line."""
    walls = track.parts.walls
    if walls is None:
        return []
    # A wall on the box's edge shows at both, and is not cut in half.
    middles = np.add.outer([-1, 0, 1], walls.x).reshape(-1, 1)
    faces = track.units.convert("x", middles + np.array([-0.5, 0.5]) * walls.thickness)
    left, right = axes.get_xlim()
    faces = faces[(left <= faces[:, 1]) & (faces[:, 0] <= right)].clip(left, right)
    look: dict[str, Any] = {"color": style.WALL, "lw": 2.5, "zorder": 2.6, "clip_on": False}
    drawn: list[Artist] = [axes.axvspan(*pair, in_layout=False, **look) for pair in faces]
    axes.set_xlim(left, right)
    return drawn


def draw_points(axes: Axes, track: Track, area: float) -> list[Artist]:
    """Obstacles and sources, in a size that suits a box of this `area` in square points."""
    drawn: list[Artist] = []
    for name, look in _POINTS.items():
        if (points := getattr(track.parts, name)) is not None:
            size = float(np.clip(0.2 * np.sqrt(area / max(points.x.size, 1)), 1, 5))
            x, y = track.units.convert("x", wrap(points.x)), track.units.convert("y", points.y)
            line = Line2D(x, y, ls="", ms=size, mec="black", mew=size / 10, zorder=3, **look)
            drawn.append(axes.add_line(line))
    return drawn


def wall_keys(tracks: Sequence[Track]) -> list[Line2D]:
    if all(track.parts.walls is None for track in tracks):
        return []
    return [Line2D([], [], ls="", marker="|", ms=11, mew=3, color=style.WALL, label="wall")]


def keys(tracks: Sequence[Track], dislocations: bool) -> list[Line2D]:
    parts = [track.parts for track in tracks]
    found = []
    if dislocations:
        found += [
            _symbol(1, LARGEST, style.DDD, "positive"),
            _symbol(-1, LARGEST, style.DDD, "negative"),
        ]
        if any(part.immobile.size for part in parts):
            found.append(_symbol(1, LARGEST, style.OBSTACLE, "immobile"))
    found += wall_keys(tracks)
    for name, look in _POINTS.items():
        if any(getattr(part, name) is not None for part in parts):
            found.append(Line2D([], [], ls="", mec="black", mew=0.6, ms=6.5, **look))
    return found
