"""Starting and ending a job's process, on POSIX systems and on Windows."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any


def out_of_reach_of_ctrl_c() -> dict[str, Any]:
    """Options for `Popen`. Ctrl-C must not reach a job, where it would be taken for the agent's failure."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def kill_with_children(pid: int) -> None:
    """Kill the job whose process is `pid`, and the processes that it started."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        return
    import psutil

    with suppress(psutil.Error):
        job = psutil.Process(pid)
        for process in [*job.children(recursive=True), job]:
            with suppress(psutil.Error):
                process.kill()


def stop_with_parent(pid: int) -> None:
    """Wait until the process `pid` dies, however it dies, and then end this job.

    It does not wait for a pipe on standard input to close. On Windows, a thread that is blocked there
    makes the loading of SciPy hang (https://github.com/numpy/numpy/issues/24290).
    """
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.status() != psutil.STATUS_ZOMBIE:
            with suppress(psutil.TimeoutExpired):
                parent.wait(1)
                break
    kill_with_children(os.getpid())
