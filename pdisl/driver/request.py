"""What one launch is asked to do: which Run, with which models, into which folder, by when."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pdisl.driver import resources
from pdisl.driver.observer import Observer
from pdisl.physics.closures.interface import Closure
from pdisl.results.folder import check_target
from pdisl.runfile import Run

if TYPE_CHECKING:
    from pdisl.results.snapshot import Snapshot


@dataclass(frozen=True)
class Request:
    run: Run
    models: tuple[str, ...]
    folder: Path | None
    resume: bool = False
    overwrite: bool = False
    # The value of time.monotonic() by which the run must have stopped.
    deadline: float = math.inf
    petsc_options: Sequence[str] = ()
    all_ranks: bool = False
    closure: Closure | None = None
    callback: "Callable[[Snapshot], object] | None" = None
    observer: Observer = field(default_factory=Observer)

    @property
    def closure_name(self) -> str:
        """What the results call the continuum's closure, and a resumed run must match."""
        if self.closure is None:
            return self.run.continuum.closure
        return repr(self.closure) if is_dataclass(self.closure) else type(self.closure).__name__

    def check_folder(self) -> None:
        if self.folder:
            check_target(self.folder, self.run, self.resume, self.overwrite)
            resources.check_disk(self.run, self.models, self.folder, self.resume)
