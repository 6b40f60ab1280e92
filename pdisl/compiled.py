"""The decorator that compiles a hot loop with Numba and keeps the machine code on disk.

Numba's own cache has two gaps that this closes. It does not notice that a formula in another
file has changed, and it is not safe when several ranks compile for the first time at once.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}

_sources_of: dict[str, set[str]] = {}
_holding_lock = False


def kernel(function: Function) -> Function:
    """Compile at the first call. Import other kernels by name, so that they can be tracked."""
    return _compile(function, fastmath=_FAST_MATH)


def strict_kernel(function: Function) -> Function:
    """Like `kernel`, for code that depends on the order in which it rounds."""
    return _compile(function, fastmath=False)


def _compile(function: Function, fastmath: set[str] | bool) -> Function:
    folder = cache_root() / _fingerprint(function)
    hosts_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = numba.njit(function, cache=True, fastmath=fastmath, error_model="numpy")
    finally:
        numba.config.CACHE_DIR = hosts_folder
    load_or_compile = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        name = _digest(f"{function.__qualname__} {signature} {numba.__version__}".encode())
        with _turn_to_create(folder / f"{name}.done"):
            return load_or_compile(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


def cache_root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(chosen or "~/.cache").expanduser() / "pdisl"


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the function's file and of every file whose kernels that one imports."""
    sources = _sources_of.setdefault(function.__module__, {function.__code__.co_filename})
    for value in function.__globals__.values():
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            sources |= _sources_of.get(value.py_func.__module__, set())
    return _digest("".join(_file_digest(name) for name in sorted(sources)).encode())


@functools.cache
def _file_digest(name: str) -> str:
    return _digest(name.encode() + Path(name).read_bytes())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@contextlib.contextmanager
def _turn_to_create(marker: Path) -> Iterator[None]:
    """Let one process at a time through until `marker` exists; afterwards nobody waits."""
    global _holding_lock
    if _holding_lock or marker.exists():
        yield
        return
    with contextlib.ExitStack() as stack:
        # A read-only home or a file system without locks costs only the ordering.
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context((marker.parent / "lock").open("a")), fcntl.LOCK_EX)
        _holding_lock = True
        try:
            yield
        finally:
            _holding_lock = False
        with contextlib.suppress(OSError):
            marker.touch()
