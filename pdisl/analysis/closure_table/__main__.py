import argparse
from pathlib import Path

import numpy as np

from pdisl.analysis.closure_table.table import compute_table

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compute the table of the subcell closure.")
    parser.add_argument("file", type=Path, help="the .npz file to create")
    path = parser.parse_args().file
    if path.exists() or not path.parent.is_dir():
        parser.error(f"{path}: name a new file in an existing folder")
    table = compute_table()
    with path.open("xb") as file:
        np.savez_compressed(file, **table._asdict())
