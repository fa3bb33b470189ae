"""Ctrl-C, when Python cannot hear it."""

import os
import signal
import socket
import sys
import threading
import time

from energy_gym.files import discard_partial_files

INTERRUPTED = 128 + signal.SIGINT

_GRACE_SECONDS = 2.0
_SHOW_CURSOR = "\x1b[?25h"


def exit_soon_after_ctrl_c() -> None:
    """Python handles a signal between its own steps, so a long kernel or library call would delay it.

    The signal's number also goes to a socket, at once. A thread that waits there gives the command a
    moment to stop by itself, and then ends the process.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while reader.recv(1) != bytes([signal.SIGINT]):
            pass
        time.sleep(_GRACE_SECONDS)
        discard_partial_files()
        if sys.stderr.isatty():
            os.write(sys.stderr.fileno(), f"{_SHOW_CURSOR}\n".encode())
        os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
