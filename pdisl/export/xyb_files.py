"""Bare rows of x, y and the sign b, with no header, as sdddst and 2D4 read and write them."""

import re
from pathlib import Path

import numpy as np

from pdisl.analysis.dislocations import dislocation_table
from pdisl.export.contents import Selection
from pdisl.export.csv_files import write_rows
from pdisl.support.files import replacing


def earlier_files(folder: Path, model: str) -> list[Path]:
    """What another export of this model has left in the folder."""
    ours = re.compile(rf"{model}_\d{{6,}}\.txt")
    return sorted(path for path in folder.glob(f"{model}_*") if ours.fullmatch(path.name))


def write(selection: Selection, folder: Path) -> list[Path]:
    """A file for each snapshot: positives first, in L, in a box that is centred on the origin."""
    height, written = selection.results.run.scales.geometry.height, []
    for index in selection.indices:
        table = dislocation_table(selection.results, index)
        y = table["y"]
        if np.isfinite(height):
            y = y - height * np.floor(y / height + 0.5)
        written.append(folder / f"ddd_{index:06d}.txt")
        with replacing(written[-1]) as draft, draft.open("w", encoding="ascii") as file:
            write_rows(file, {"x": table["x"], "y": y, "sign": table["sign"]}, " ")
    return written
