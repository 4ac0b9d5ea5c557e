"""The errors that reach users as a short message."""


class SumoQueueError(Exception):
    """A failure whose message names the cause. The command exits with status 1."""


class InputError(SumoQueueError, ValueError):
    """A file or setting that the user has to change. The command exits with status 2."""
