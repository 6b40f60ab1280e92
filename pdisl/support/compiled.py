"""The decorator that compiles a hot loop with Numba and keeps the machine code on disk.

Numba's own cache does not notice that a formula in another file has changed. Its index can pair
one processor with another's code when two compile at once. And it fails in a folder that is
read-only or full. Here each piece of code has a file of its own, named after all that it depends
on and written whole or not at all, so that any trouble with the folder costs only a compile.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize

import pdisl
from pdisl.support.files import replacing

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_DIGEST_LENGTH = 16

_sources_of: dict[str, set[str]] = {}
_having_turn = False


def kernel(function: Function) -> Function:
    """Compile at the first call. Import other kernels by name, so that they can be tracked."""
    return _compile(function, fastmath=_FAST_MATH)


def strict_kernel(function: Function) -> Function:
    """Like `kernel`, for code that depends on the order in which it rounds."""
    return _compile(function, fastmath=False)


def cache_root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        return Path(chosen or "~/.cache").expanduser() / "pdisl"
    except RuntimeError:
        # A container's user may have no home.
        return Path("/nonexistent/.cache/pdisl")


def _compile(function: Function, fastmath: set[str] | bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    # Without the GIL, a long loop does not hold up the heartbeat of the results folder's lock.
    dispatcher = numba.njit(function, fastmath=fastmath, error_model="numpy", nogil=True)
    cache = dispatcher._cache = _Cache(function)
    load_or_compile = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with _turn_to_create(cache.entry(signature, dispatcher.targetctx)):
            return load_or_compile(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._folder = cache_root() / _fingerprint(function)

    def entry(self, signature: Any, context: Any) -> Path:
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        software = pdisl.__version__, numba.__version__, sys.implementation.cache_tag
        processor = context.codegen().magic_tuple()
        key = f"{function.__code__.co_firstlineno} {signature} {software} {processor}".encode()
        return self._folder / f"{function.__name__}-{_digest(key + serialize.dumps(enclosed))}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        entry = self.entry(signature, context)
        try:
            content = entry.read_bytes()
        except OSError:
            return None
        checksum, code = content[:_DIGEST_LENGTH], content[_DIGEST_LENGTH:]
        if checksum != _digest(code).encode():
            return None
        _log("loaded from", entry)
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            # It holds addresses of this process.
            return
        entry = self.entry(signature, result.target_context)
        code = serialize.dumps(result._reduce())
        with contextlib.suppress(OSError):
            with replacing(entry) as draft:
                draft.write_bytes(_digest(code).encode() + code)
            _log("saved to", entry)


def _log(action: str, entry: Path) -> None:
    if numba.config.DEBUG_CACHE:
        print(f"[cache] data {action} {str(entry)!r}")


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of this file, the function's, and every file whose kernels that one imports."""
    sources = _sources_of.setdefault(function.__module__, {__file__, function.__code__.co_filename})
    for value in function.__globals__.values():
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            sources |= _sources_of.get(value.py_func.__module__, set())
    own = _file_digest(function.__code__.co_filename)
    return _digest("".join([own, *map(_file_digest, sorted(sources))]).encode())


@functools.cache
def _file_digest(name: str) -> str:
    # Without its folder, so that a checkout that is moved or cloned need not compile again.
    return _digest(os.fsencode(Path(name).name) + Path(name).read_bytes())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]


@contextlib.contextmanager
def _turn_to_create(entry: Path) -> Iterator[None]:
    """The first process compiles while the others wait. That only saves work, so it may fail."""
    global _having_turn
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            if not (_having_turn or entry.exists()):
                entry.parent.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(entry.with_suffix(".lock").open("ab+", buffering=0))
                # On a full disk there would be nothing to wait for.
                lock.write(b"\n")
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    fcntl.flock(lock, fcntl.LOCK_SH)
        before, _having_turn = _having_turn, True
        try:
            yield
        finally:
            _having_turn = before
