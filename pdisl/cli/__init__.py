"""The `pdisl` command: arguments in, a call, text out."""

import argparse
import difflib
import importlib
import os
import re
import signal
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

import pdisl
from pdisl.cli.encoding import check_is_text, tolerate_any_encoding, unknown_to_locale
from pdisl.cli.output import report_error, warnings_as_notes
from pdisl.support import launcher
from pdisl.support.errors import InputError, PdislError

STARTED = time.monotonic()

_COMMANDS = {
    "init": "write a commented run file to start from",
    "run": "solve a run file with the continuum model, DDD or both",
    "info": "describe a results folder",
    "compare": "set the models, or several results, side by side in numbers",
    "plot": "draw or animate results",
    "export": "write results as CSV or for ParaView",
    "sweep": "repeat a run over ranges of its keys",
    "flow-stress": "the flow stress of a subcell, beside the paper's formula",
    "subcell": "velocities and trajectories of a subcell under load",
    "stability": "growth rates and the phase diagram",
    "paper": "recompute the paper's figures and check its claims",
    "doctor": "check MPI, PETSc and HDF5, and name the remedy for what is broken",
}
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(words: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 failed, 2 bad input, 75 stopped early and resumable."""
    # Every rank has a core of its own, and threads would only fight over it.
    if not any(name in os.environ for name in _THREAD_LIMITS):
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    tolerate_any_encoding()
    try:
        with warnings_as_notes():
            return _dispatch(list(sys.argv[1:] if words is None else words))
    except PdislError as error:
        report_error(str(error))
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        report_error(str(error))
        return 1
    except UnicodeEncodeError as error:
        report_error(f"{error.object[error.start : error.end]!r}: {unknown_to_locale()}")
        return 2
    except MemoryError:
        report_error("out of memory. Allow the job more, or use more ranks or a smaller problem.")
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _dispatch(words: list[str]) -> int:
    if not words or words[0] not in _COMMANDS:
        return _without_command(words)
    name, rest = words[0], words[1:]
    command = importlib.import_module(f"pdisl.cli.{name.replace('-', '_')}")
    parser = _Parser(prog=f"pdisl {name}", description=command.__doc__, allow_abbrev=False)
    # Before Python 3.13, argparse takes -1e-3 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    command.add_arguments(parser)
    petsc_options: list[str] = []
    if getattr(command, "ACCEPTS_PETSC_OPTIONS", False):
        parser.epilog = (
            "A word with one dash is a PETSc option, such as -ts_rtol 1e-8 or -log_view."
        )
        rest, petsc_options = _split_off_petsc_options(rest)
    arguments = parser.parse_args(rest)
    for option in ("set", "vary"):
        for value in getattr(arguments, option, ()):
            check_is_text(f"--{option}", value)
    arguments.petsc_options = launcher.petsc_arguments[:] = petsc_options
    arguments.words = words
    return int(command.execute(arguments))


def _without_command(words: list[str]) -> int:
    if words and not words[0].startswith("-"):
        nearest = difflib.get_close_matches(words[0], _COMMANDS, n=1)
        hint = f"Did you mean {nearest[0]}?" if nearest else "See `pdisl --help`."
        raise InputError(f"there is no command {words[0]}. {hint}")
    parser = _Parser(
        prog="pdisl",
        usage="pdisl COMMAND [ARGUMENTS]",
        description="Continuum and discrete dynamics of edge dislocations on parallel slip planes.",
        epilog="commands:\n"
        + "\n".join(f"  {name:13}{summary}" for name, summary in _COMMANDS.items())
        + "\n\nTo start: pdisl init && pdisl run run.toml",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"pdisl {pdisl.__version__}")
    parser.parse_args(words)
    parser.print_help()
    return 2


def _split_off_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """argparse would read -ts_type as -t s_type, so it never sees these."""
    ours: list[str] = []
    theirs: list[str] = []
    expects_value = False
    for word in words:
        if launcher.is_option_name(word) and word != "-h":
            theirs.append(word)
            expects_value = True
            continue
        is_ours = word.startswith("--") or word == "-h" or word.endswith(".toml")
        (theirs if expects_value and not is_ours else ours).append(word)
        expects_value = False
    return ours, theirs
