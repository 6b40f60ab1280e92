"""Continuum and discrete dynamics of edge dislocations on parallel slip planes.

The names below are the public interface; docs/python-api.md describes them.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pdisl.support.errors import InputError, PdislError, RunError

if TYPE_CHECKING:
    from pdisl.driver.simulate import simulate
    from pdisl.physics.closures.interface import Closure
    from pdisl.results.reading import Results, Series, open_results
    from pdisl.results.snapshot import Snapshot
    from pdisl.runfile import Run, describe, load

__version__ = "0.1.0"

__all__ = [
    "Closure",
    "InputError",
    "PdislError",
    "Results",
    "Run",
    "RunError",
    "Series",
    "Snapshot",
    "describe",
    "load",
    "open_results",
    "simulate",
]

# Imported at first use, so that `pdisl --help` does not wait for NumPy, let alone for MPI.
_HOMES = {
    "Closure": "physics.closures.interface",
    "Results": "results.reading",
    "Run": "runfile",
    "Series": "results.reading",
    "Snapshot": "results.snapshot",
    "describe": "runfile",
    "load": "runfile",
    "open_results": "results.reading",
    "simulate": "driver.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"pdisl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
