"""Refusing at once a run that does not fit its ranks, the memory or the disk."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from pdisl.continuum.slow import MOST_CELLS_FOR_SLOW_STEPS
from pdisl.driver.free_memory import available_in_process, available_on_node
from pdisl.driver.models import spec_of
from pdisl.results.datasets import snapshot_bytes
from pdisl.runfile import Run
from pdisl.runfile.keys import bad_value
from pdisl.runfile.run import snapshot_times, tracked_mode
from pdisl.support.errors import InputError


def check_division(run: Run, models: Sequence[str], ranks: int) -> None:
    for model in models:
        spec = spec_of(run, model)
        most = spec.schema.items // spec.fewest_items_a_rank
        if ranks > most and not spec.schema.varies:
            raise InputError(
                f"{spec.size_setting} is too few for {ranks} ranks. "
                f"Use at most {most}, or a larger problem."
            )
    if "continuum" not in models:
        return
    if run.continuum.cells <= 2 * (mode := tracked_mode(run)[0]):
        remedy = f"too few to hold mode {mode}. Use more than {2 * mode}, and better {32 * mode}."
        raise bad_value("continuum.cells", run.continuum.cells, remedy)
    cells = run.continuum.cells * run.scales.layers
    if run.continuum.stepping == "implicit" and cells > MOST_CELLS_FOR_SLOW_STEPS:
        remedy = (
            f"these steps are taken on at most {MOST_CELLS_FOR_SLOW_STEPS:,} cells in all. "
            'Lower continuum.cells, or use "auto".'
        )
        raise bad_value("continuum.stepping", "implicit", remedy)


def check_memory(
    run: Run, models: Sequence[str], ranks: int, ranks_here: int = 1, in_memory: bool = False
) -> None:
    """`ranks_here` of the ranks share this node. `in_memory`, each keeps all the snapshots."""
    on_node, in_process, each = available_on_node(), available_in_process(), 0.0
    # Both models are in memory until the launch ends.
    for model in models:
        spec = spec_of(run, model)
        each += spec.schema.items * spec.bytes_an_item / ranks
        if in_memory:
            each += 2 * snapshot_bytes(spec.schema) * len(snapshot_times(run, model))
        for needed, available, where, remedy in (
            (each * ranks_here, on_node, "on this node", "Use more nodes"),
            (each, in_process, "in each rank", "Raise ulimit -v and -d, or use more ranks"),
        ):
            if needed > available:
                raise InputError(
                    f"{spec.size_setting} needs about {_bytes_text(needed)} of memory {where}, "
                    f"and {_bytes_text(available)} is available. {remedy} or a smaller problem"
                    + (", or store the snapshots in a folder." if in_memory else ".")
                )


def check_disk(run: Run, models: Sequence[str], folder: Path, resume: bool) -> None:
    # Beside the snapshots: the axes, and three checkpoints while one replaces another.
    rows = {model: len(snapshot_times(run, model)) + 6 for model in models}
    needed = sum(
        snapshot_bytes(spec_of(run, model).schema) * rows[model] + 2**17 for model in models
    )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    reused = [path for model in models for path in folder.glob(f"{model}*.h5")]
    free = shutil.disk_usage(existing).free
    held = sum(path.stat().st_size for path in reused)
    if needed > free + held and not (resume and held):
        size_setting = spec_of(run, models[0]).size_setting
        raise InputError(
            f"time.snapshots = {run.time.snapshots} with {size_setting} needs "
            f"{_bytes_text(needed)} in {folder}, and the disk has {_bytes_text(free)} free. "
            "Store fewer snapshots, or choose another --out."
        )


def _bytes_text(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"
