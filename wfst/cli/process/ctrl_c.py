"""Ending the command on Ctrl-C, promptly and without a traceback. This module imports little."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE_SECONDS = 0.6  # The time allowed for cleaning up after Ctrl-C.
_INTERRUPTED = 130  # The exit status after Ctrl-C.


@contextmanager
def exit_quietly_on_ctrl_c() -> Iterator[None]:
    """Let Ctrl-C unwind the code inside, so that it cleans up, and then end the process.

    An import may turn `KeyboardInterrupt` into another error, and a finalizer prints and drops it.
    So the signal decides how the process ends, and not the exception that arrives.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # As in a shell's background job, which is meant to ignore Ctrl-C.
        return
    is_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True
        sys.excepthook, sys.unraisablehook = lambda *_: None, lambda _: None
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        with _exiting_from_native_calls():
            yield
    finally:
        if is_interrupted:
            os._exit(_INTERRUPTED)  # Output is flushed already, and Python's shutdown is slow.
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _exiting_from_native_calls() -> Iterator[None]:
    """Make Ctrl-C end the process even in the middle of a long native call.

    Python runs signal handlers only between native calls, so a thread watches the wake-up pipe.
    """
    if os.name != "posix":
        yield
        return
    read_end, write_end = os.pipe()

    def watch() -> None:
        with open(read_end, "rb", 0) as signals:
            while received := signals.read(1):
                if received[0] == signal.SIGINT:
                    time.sleep(_GRACE_SECONDS)
                    os._exit(_INTERRUPTED)

    os.set_blocking(write_end, False)
    previous_fd = signal.set_wakeup_fd(write_end)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous_fd)
        os.close(write_end)
