"""The result format: writing, checkpoints and reading."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pdisl.results.reading import Results, Series, open_results

__all__ = ["Results", "Series", "open_results"]


def __getattr__(name: str) -> Any:
    # Checking a target folder must not load h5py, whose MPI build starts MPI.
    if name in __all__:
        return getattr(importlib.import_module("pdisl.results.reading"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
