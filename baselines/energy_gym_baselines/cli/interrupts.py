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
"""The exit status that shells give a program which Ctrl-C has ended."""

_GRACE_SECONDS = 2.0
_SHOW_CURSOR = "\x1b[?25h"


@contextmanager
def exit_soon_after_ctrl_c() -> Iterator[None]:
    """Within this context, Ctrl-C ends the process within two seconds, even during a long call.

    Python handles a signal between its own steps, so a long kernel or library call would delay it. But the signal's
    number also goes to a socket, at once. A thread that waits there gives the command a moment to stop by itself,
    and then ends the process.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    command_ended = threading.Event()
    threading.Thread(target=_watch, args=(reader, command_ended), daemon=True).start()
    earlier_descriptor = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        command_ended.set()
        signal.set_wakeup_fd(earlier_descriptor)
        writer.close()


def _watch(reader: socket.socket, command_ended: threading.Event) -> None:
    """Wait for Ctrl-C or for the socket to close. Then end the process, unless the command ends in time."""
    ctrl_c = bytes([signal.SIGINT])
    closed = b""
    while reader.recv(1) not in (ctrl_c, closed):
        pass
    if not command_ended.wait(_GRACE_SECONDS):
        discard_partial_files()
        if sys.stderr.isatty():  # A progress bar may have hidden the cursor.
            os.write(sys.stderr.fileno(), f"{_SHOW_CURSOR}\n".encode())
        os._exit(INTERRUPTED)
    reader.close()
