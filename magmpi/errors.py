"""Errors that magmpi expects, and so reports in one message without a traceback."""


class InputError(ValueError):
    """Something that the user gave is wrong. The message says what, and the fix."""


class RunError(RuntimeError):
    """A run cannot go on, for a reason that the message gives."""


class ConvergenceError(RunError):
    """The transport problem was not solved to its tolerance."""
