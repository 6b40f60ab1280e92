"""PETSc's options database, lent to one run and then put back as it was."""

import contextlib
import ctypes
import re
from collections.abc import Iterator, Sequence

from pdisl.errors import InputError
from pdisl.parallel.launcher import is_option_name
from pdisl.parallel.petsc import PETSc

# PETSc reads these only as it shuts down.
_READ_AT_EXIT = ("log_", "options_", "malloc_", "memory_view", "objects_dump", "citations")
_SOLVER_FAMILIES = ("ts_", "snes_", "ksp_", "pc_", "sub_", "mat_", "mg_", "redundant_", "dm_")


class SolverOptions:
    def __init__(self, words: Sequence[str], prefixes: Sequence[str]) -> None:
        self.given = _parse(words)
        self._prefixes = prefixes

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        """Each solver has a prefix of its own; an option without one is handed to them all."""
        database = PETSc.Options()
        before = database.getAll()
        # The prefixed options come last, and so win.
        wanted = {copy: value for name, value in self.given.items() for copy in self._copies(name)}
        wanted |= self.given
        for name, value in wanted.items():
            database.setValue(name, value)
        try:
            yield
        finally:
            unused = self.unused()
            for name in database.getAll().keys() - before.keys():
                database.delValue(name)
            for name in wanted.keys() & before.keys():
                database.setValue(name, before[name] or None)
                if f"-{name}" not in unused:
                    # Asking for it marks it as used, or PETSc would list it as left over.
                    database.hasName(name)

    def unused(self) -> set[str]:
        """The options that nothing on this rank has asked for."""
        return {
            f"-{name}"
            for name in self.given
            if not name.startswith(_READ_AT_EXIT)
            and not any(_was_used(copy) for copy in (name, *self._copies(name)))
        }

    def _copies(self, name: str) -> list[str]:
        shared = name.startswith(_SOLVER_FAMILIES)
        return [prefix + name for prefix in self._prefixes if shared]


@contextlib.contextmanager
def default_options(prefix: str, defaults: dict[str, str]) -> Iterator[None]:
    """Set options that petsc4py has no call for, unless the user has, and take them back after."""
    options = PETSc.Options(prefix)
    ours = [name for name in defaults if not options.hasName(name)]
    for name in ours:
        options.setValue(name, defaults[name])
    try:
        yield
    finally:
        for name in ours:
            options.delValue(name)


def words_in_database() -> list[str]:
    """All that PETSc holds, from its arguments, PETSC_OPTIONS and any options file."""
    options = PETSc.Options().getAll()
    return [word for name, value in options.items() for word in (f"-{name}", value) if word]


def explain(error: Exception) -> str:
    """A PETSc error without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line).strip() for line in str(error).splitlines()]
    said = [line for line in lines[1:] if line and not re.search(r"\(\) (at|line) ", line)]
    return said[-1] if said else lines[0]


def _parse(words: Sequence[str]) -> dict[str, str | None]:
    options: dict[str, str | None] = {}
    name = None
    for word in words:
        if is_option_name(word):
            name = word[1:]
            options[name] = None
        elif name is None:
            raise InputError(f"the PETSc option {word} needs a dash, as in -ts_rtol 1e-8.")
        else:
            options[name], name = word, None
    return options


def _was_used(name: str) -> bool:
    # petsc4py 3.18 does not wrap this function.
    used = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)
