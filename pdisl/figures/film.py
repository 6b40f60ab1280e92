"""A figure with moving parts → a GIF or an MP4.

Matplotlib's own writers redraw axes and labels for every frame, which takes nearly all the time.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from pdisl.support.errors import InputError, RunError
from pdisl.support.files import replacing

_FRAMES_PER_SECOND = 10


def check_film_format(path: Path) -> None:
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise InputError(f"{path}: an animation's name must end in .gif or .mp4.")
    if path.suffix.lower() == ".mp4" and not shutil.which("ffmpeg"):
        raise InputError(f"{path}: MP4 needs ffmpeg, which is not on PATH. Ask for a .gif instead.")


def write_film(
    figure: Figure, moving: Sequence[Artist], show: Callable[[int], None], count: int, path: Path
) -> None:
    """`show(i)` puts the `moving` artists into their state for frame i."""
    write = _write_gif if path.suffix.lower() == ".gif" else _write_mp4
    with replacing(path) as draft:
        write(_frames(figure, moving, show, count), draft)


def _frames(
    figure: Figure, moving: Sequence[Artist], show: Callable[[int], None], count: int
) -> Iterator[Image.Image]:
    figure.set_dpi(100)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")
    for artist in moving:
        artist.set_alpha(0)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for frame in range(count):
        show(frame)
        canvas.restore_region(background)
        for artist in moving:
            artist.set_alpha(1)
            figure.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _write_gif(frames: Iterator[Image.Image], path: Path) -> None:
    first, *rest = (frame.quantize(256, Image.Quantize.MAXCOVERAGE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=1000 / _FRAMES_PER_SECOND, loop=0)


def _write_mp4(frames: Iterator[Image.Image], path: Path) -> None:
    with tempfile.TemporaryFile() as pictures:
        for frame in frames:
            frame.save(pictures, "ppm")
        pictures.seek(0)
        command = f"ffmpeg -v error -y -f image2pipe -c:v ppm -r {_FRAMES_PER_SECOND} -i -".split()
        # Common players need this pixel format, and it needs even sizes.
        command += ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p"]
        done = subprocess.run([*command, path.absolute()], stdin=pictures, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip()
        raise RunError(f"ffmpeg failed: {cause}\nAsk for a .gif instead.")
