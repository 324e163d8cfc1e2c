"""Failures that reach the user as a message, never as a traceback."""


class MspdError(Exception):
    """The work could not be done, through no fault of the input. Commands exit 1."""


class InputError(MspdError, ValueError):
    """Bad input or settings. The message says where, what and what to do. Commands exit 2."""


class ClusterUnavailable(MspdError):
    """The Dask cluster has stopped, or has no workers. That may pass, so jobs try again."""


class NoScheduler(ClusterUnavailable, InputError):
    """Nothing answers at the scheduler's address, which may be wrong."""
