"""A results folder: who may write to it, and its text files."""

import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pdisl.runfile import Run, load
from pdisl.runfile.keys import show
from pdisl.runfile.messages import in_words
from pdisl.runfile.run import RESOLVED_HEADER, physics, portable_files, tables_read
from pdisl.support import locks
from pdisl.support.errors import InputError
from pdisl.support.files import DRAFT_PREFIX, replacing

MODELS = ("continuum", "ddd")

# In an order of removal that leaves a resumable folder at every point.
_WRITTEN = (
    "summary.json",
    *(
        f"{model}{kind}.h5"
        for kind in (".checkpoint.previous", ".checkpoint", ".cycles")
        for model in MODELS
    ),
    *(f"ddd.{table}.h5" for table in ("events", "history", "bursts")),
    *(f"{model}.h5" for model in MODELS),
    *("overview.png", "comparison.png", "fields.png", "cycles.png", "animation.gif"),
    "run.toml",
)
_LOCK = ".lock"
# Long enough for a reader's glance, or for the ranks of a killed run to go.
_LOCK_PATIENCE_SECONDS = 2.0


def check_target(folder: Path, run: Run, resume: bool, overwrite: bool) -> None:
    """Refuse a folder that this run must not, or cannot, write to. Changes nothing."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other. Choose one.")
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"--out {folder}: {existing} is a file. Choose another folder.")
    longest_file = os.fsencode(folder.absolute() / max(_WRITTEN, key=len))
    if len(longest_file) >= os.pathconf(existing, "PC_PATH_MAX") or any(
        len(name) > os.pathconf(existing, "PC_NAME_MAX") for name in longest_file.split(b"/")
    ):
        raise InputError(f"--out {folder}: too long for this file system. Choose a shorter name.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder}: {existing} is read-only. Choose another folder.")
    if existing != folder:
        return
    content = {p.name for p in folder.iterdir() if not p.name.startswith((DRAFT_PREFIX, _LOCK))}
    if content and not (resume or overwrite):
        if in_use(folder):
            raise _busy(folder)
        raise InputError(
            f"--out {folder} already exists. Choose another folder, continue with --resume, or "
            "replace its results with --overwrite."
        )
    if content.intersection(_WRITTEN) == {"run.toml"} and not _is_resolved(folder / "run.toml"):
        raise InputError(
            f"--out {folder} holds a run.toml of your own, which the results would replace. "
            "Choose another folder."
        )
    if resume and "run.toml" in content:
        _check_same_physics(folder, run)
    elif resume and content.intersection(_WRITTEN):
        raise InputError(
            f"--out {folder} has no run.toml, so it cannot be resumed. Restore that file, or "
            "choose another folder."
        )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for one run, against runs on any node."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locks.holding(folder / _LOCK, _LOCK_PATIENCE_SECONDS))
        except locks.BusyError:
            raise _busy(folder) from None
        except OSError as error:
            raise InputError(f"--out {folder}: {error.strerror}. Choose another folder.") from None
        # What a killed run was writing. Drafts of pictures may belong to a viewer.
        for draft in folder.glob(f"{DRAFT_PREFIX}*"):
            if draft.suffix in (".h5", ".json", ".toml"):
                draft.unlink(missing_ok=True)
        yield


def in_use(folder: Path) -> bool:
    """Whether a run holds the folder."""
    return locks.is_held(folder / _LOCK)


def clear(folder: Path) -> None:
    """Remove what pdisl writes there by default, and nothing else."""
    for name in _WRITTEN:
        (folder / name).unlink(missing_ok=True)


def store_run(folder: Path, run: Run) -> None:
    for name, content in portable_files(run).items():
        path = folder / name
        if not (path.is_file() and path.read_bytes() == content):
            with replacing(path) as draft:
                draft.write_bytes(content)


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        return {"models": {}} | json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        return {"status": "running", "models": {}}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}. Delete it; --resume rebuilds it.") from None


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    with replacing(folder / "summary.json") as draft:
        draft.write_text(to_json(summary) + "\n", encoding="utf-8")


def to_json(data: Any) -> str:
    """Strict JSON, which has no NaN, from data that may hold NumPy's types."""

    def plain(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, dict):
            return {name: plain(inner) for name, inner in value.items()}
        if isinstance(value, list | tuple):
            return [plain(inner) for inner in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(data), indent=2, ensure_ascii=False, default=str)


def _is_resolved(run_file: Path) -> bool:
    return run_file.read_bytes().startswith(RESOLVED_HEADER)


def _busy(folder: Path) -> InputError:
    return InputError(f"--out {folder} is in use by another run. Wait for it, or choose another.")


def _check_same_reading(folder: Path, earlier: Run, run: Run) -> None:
    """A folder keeps format 1's reading of a table only where today's gives other numbers."""
    now = {table["section"]: table["text"] for table in tables_read(run)}
    for table in tables_read(earlier):
        section = table["section"]
        if section in now and getattr(earlier, section).reading != getattr(run, section).reading:
            reading = getattr(earlier, section).reading
            raise InputError(
                f"cannot resume {folder}: {section}.reading was {show(reading)} and is now "
                f"{show(getattr(run, section).reading)}, which may give other numbers.\n"
                f"  It {table['text']}\n  Now it would {now[section]}\n"
                "If the earlier reading was wrong, so are those results: start again in another "
                f"--out. To go on with it, add --set {section}.reading={reading}"
            )


def _check_same_physics(folder: Path, run: Run) -> None:
    earlier = load(folder / "run.toml")
    _check_same_reading(folder, earlier, run)
    before, now = physics(earlier), physics(run)
    changes = [
        f"{name} was {show(before.get(name))} and is now {show(now.get(name))}"
        for name in before | now
        if before.get(name) != now.get(name)
    ]
    if changes:
        raise InputError(
            f"cannot resume {folder}: {'; '.join(changes)}. Undo that, or choose another --out."
        )
    for model, record in read_summary(folder)["models"].items():
        if record.get("time", 0.0) > run.time.end:
            end, reached = (in_words(run, "time", t, 6) for t in (run.time.end, record["time"]))
            raise InputError(
                f"cannot resume {folder}: the end is at {end}, but {model} has already reached "
                f"{reached}. Set the end to that or later; ddd.end ends DDD alone earlier."
            )
