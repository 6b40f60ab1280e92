"""The exceptions that pdisl raises on purpose. Under MPI every rank raises them together."""


class PdislError(Exception):
    """Base of the errors whose message alone tells the user what to do."""


class InputError(PdislError, ValueError):
    """The run file, a table, an argument or the target folder cannot be used."""


class RunError(PdislError, RuntimeError):
    """A run started, but could not reach its end."""


class DeadEndError(RunError):
    """Only other physics would let the run go on, so it cannot be resumed."""
