"""h5py, in its MPI build when the process was started as one of several ranks."""

import os
from pathlib import Path
from typing import Any

from pdisl.parallel.launcher import launch

__all__ = ["h5py", "open_to_read"]


def _import_h5py() -> Any:
    # Debian's h5py picks its build as it is imported, and does not recognise srun.
    switch = "H5PY_ALWAYS_USE_MPI"
    ours = launch().size > 1 and switch not in os.environ
    if ours:
        os.environ[switch] = "1"
    try:
        import h5py
    finally:
        if ours:
            del os.environ[switch]
    return h5py


h5py = _import_h5py()


def open_to_read(path: Path) -> Any:
    """Without a lock, which could stop a writer and which some file systems do not offer."""
    return h5py.File(path, "r", locking=False)
