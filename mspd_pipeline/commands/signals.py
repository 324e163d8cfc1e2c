"""Ctrl+C and `kill`: each stops a command at once, and is told apart for the exit code."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def stoppable() -> Iterator[Callable[[], int | None]]:
    """Yields a function that gives the first stop signal received, if any.

    A job that a script starts with & ignores SIGINT, and Dagster copies that to SIGTERM, so both are set
    here. During a run Dagster handles the two alike, and only the wake-up socket still tells which came.
    """
    if threading.current_thread() is not threading.main_thread():
        yield lambda: None
        return
    with ExitStack() as undo:
        reader, writer = map(undo.enter_context, socket.socketpair())
        reader.setblocking(False)
        writer.setblocking(False)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False))
        for stop in STOP_SIGNALS:
            if stop.name != "SIGHUP" or signal.getsignal(stop) != signal.SIG_IGN:  # nohup must still work
                undo.callback(signal.signal, stop, signal.signal(stop, signal.default_int_handler))

        def received() -> int | None:
            with suppress(BlockingIOError):
                return next((n for n in reader.recv(4096, socket.MSG_PEEK) if n in STOP_SIGNALS), None)
            return None

        yield received
