"""Writing a file so that a kill at any instant leaves the old one or the new one."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

DRAFT_PREFIX = ".draft-"


def draft_of(path: Path) -> Path:
    """A new hidden name beside `path`, with the same suffix."""
    return path.with_name(f"{DRAFT_PREFIX}{uuid.uuid4().hex[:12]}{path.suffix}")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(draft: Path, path: Path) -> None:
    sync(draft)
    draft.replace(path)
    with contextlib.suppress(OSError):  # Some file systems cannot sync a folder.
        sync(path.parent)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft, which takes the place of `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_of(path)
    try:
        yield draft
        publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def reserve(path: Path, size: int) -> None:
    """Claim disk space now, so that a full disk is an ordinary error and not one inside HDF5."""
    with path.open("ab") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
