"""The summary of a run, kept up to date through a launch: on every rank, and in summary.json."""

import contextlib
import datetime
import json
import shlex
from collections.abc import Iterator
from typing import Any

from pdisl.driver.request import Request
from pdisl.driver.time_loop import REACHED_END, stop_conditions
from pdisl.parallel.collective import on_root
from pdisl.parallel.provenance import versions
from pdisl.results import folder as folders
from pdisl.results.layout import FORMAT_VERSION
from pdisl.runfile.run import notes, schedule, tables_read
from pdisl.support.errors import RunError


class Summary:
    """`content` starts as earlier launches left it. The methods that change it are collective."""

    def __init__(self, request: Request, comm: Any, content: dict[str, Any]) -> None:
        self._request, self._comm, self.content = request, comm, content

    def is_finished(self, model_name: str) -> bool:
        """Whether an earlier launch has done all that this one asks of the model."""
        run, record = self._request.run, self.content["models"].get(model_name, {})
        if record.get("status") != "finished":
            return False
        same_goal = record["reason"] != REACHED_END and record["stop_at"] == stop_conditions(run)
        return same_goal or record["time"] >= schedule(run).end(model_name)

    def begin_launch(self) -> None:
        """Store the run that the summary is of, and add this launch to it."""
        request = self._request
        if folder := request.folder:
            with _as_run_error():
                on_root(self._comm, lambda: folders.store_run(folder, request.run))
        started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        launch = {
            "started": self._comm.bcast(started),
            "ranks": self._comm.size,
            "petsc_options": list(request.petsc_options),
        }
        self.update(
            format_version=FORMAT_VERSION,
            title=request.run.title,
            status="running",
            tables=tables_read(request.run),
            input_notes=notes(request.run),
            versions=versions(),
            launches=[*self.content.get("launches", []), launch],
        )

    def provenance(self) -> dict[str, str]:
        """This launch, as attributes of the files that it makes."""
        return {
            "versions": json.dumps(self.content["versions"]),
            "created": self.content["launches"][-1]["started"],
            "petsc_options": shlex.join(self._request.petsc_options),
        }

    def begin_model(self, model_name: str) -> dict[str, Any]:
        """Returns the model's record from earlier launches."""
        models = self.content["models"]
        earlier = models.get(model_name, {})
        models[model_name] = earlier | {"status": "running", "reason": None}
        models[model_name].pop("at_limit", None)
        if model_name == "continuum":
            models[model_name]["closure"] = self._request.closure_name
        self.update()
        return earlier

    def end_model(self, model_name: str, record: dict[str, Any]) -> None:
        self.content["models"][model_name] |= record
        if record["status"] == "failed":
            # The cause of the failure matters more than that it cannot be written down.
            with contextlib.suppress(RunError):
                self.update(status="failed")
        else:
            self.update()

    def record_lone_failure(self, model_name: str, reason: str) -> None:
        """Not collective: the other ranks are stuck, so the one that failed has the last word."""
        self.content["models"][model_name] |= {"status": "failed", "reason": reason}
        if self._request.folder:
            with contextlib.suppress(OSError):
                folders.write_summary(self._request.folder, self.content | {"status": "failed"})

    def update(self, **changes: Any) -> None:
        self.content |= changes
        if folder := self._request.folder:
            with _as_run_error():
                on_root(self._comm, lambda: folders.write_summary(folder, self.content))


@contextlib.contextmanager
def _as_run_error() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write the results: {error}") from error
