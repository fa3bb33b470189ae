"""Ctrl-C, when Python cannot hear it."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from energy_gym.support.files import discard_partial_files

INTERRUPTED = 128 + signal.SIGINT

_GRACE_SECONDS = 2.0
_SHOW_CURSOR = "\x1b[?25h"


@contextmanager
def exit_soon_after_ctrl_c() -> Iterator[None]:
    """Python handles a signal between its own steps, so a long kernel or library call would delay it.

    The signal's number also goes to a socket, at once. A thread that waits there gives the command a
    moment to stop by itself, and then ends the process.
    """
    (reader, writer), over = socket.socketpair(), threading.Event()
    writer.setblocking(False)

    def watch() -> None:
        while reader.recv(1) not in (bytes([signal.SIGINT]), b""):
            pass
        if not over.wait(_GRACE_SECONDS):
            discard_partial_files()
            if sys.stderr.isatty():
                os.write(sys.stderr.fileno(), f"{_SHOW_CURSOR}\n".encode())
            os._exit(INTERRUPTED)
        reader.close()

    threading.Thread(target=watch, daemon=True).start()
    earlier = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        over.set()
        signal.set_wakeup_fd(earlier)
        writer.close()
