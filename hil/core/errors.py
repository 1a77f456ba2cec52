"""Failures that a user can act on. The message is all that they see."""


class RunError(Exception):
    """The run failed."""

    exit_status = 1


class InputError(RunError):
    """An argument, a config or a file is wrong."""

    exit_status = 2
