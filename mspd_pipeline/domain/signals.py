"""Ctrl+C and `kill`: each stops a command at once, and is told apart for the exit code."""

import _thread
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_AGAIN_SECONDS = 0.05
_wake_ups: list[socket.socket] = []


@contextmanager
def stoppable() -> Iterator[None]:
    """A job that a script starts with & ignores SIGINT, and Dagster copies that to SIGTERM, so both are set.

    During a run Dagster handles the two alike, and only the wake-up socket still tells which came.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with ExitStack() as undo:
        reader, writer = map(undo.enter_context, socket.socketpair())
        reader.setblocking(False)
        writer.setblocking(False)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False))
        for stop in STOP_SIGNALS:
            if stop.name != "SIGHUP" or signal.getsignal(stop) != signal.SIG_IGN:  # nohup must still work
                undo.callback(signal.signal, stop, signal.signal(stop, signal.default_int_handler))
        _wake_ups.append(reader)
        undo.callback(_wake_ups.pop)
        undo.enter_context(_lost_stops_repeated())
        yield


def received_stop() -> int | None:
    """The first stop signal that the command has had, if any."""
    with suppress(BlockingIOError, IndexError):
        return next((n for n in _wake_ups[-1].recv(4096, socket.MSG_PEEK) if n in STOP_SIGNALS), None)
    return None


def raise_if_stopped() -> None:
    """For a step that cannot be undone. A library may have caught the interrupt and carried on."""
    if received_stop():
        raise KeyboardInterrupt


@contextmanager
def _lost_stops_repeated() -> Iterator[None]:
    """Python prints and drops an interrupt that lands in a finaliser, and matplotlib runs thousands."""
    report, timers = sys.unraisablehook, []

    def repeat(lost: "sys.UnraisableHookArgs") -> None:
        if not received_stop():
            report(lost)
        elif not issubclass(lost.exc_type, Exception):
            timers.append(threading.Timer(_AGAIN_SECONDS, _thread.interrupt_main))
            timers[-1].start()

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = report
        for timer in timers:
            timer.cancel()
