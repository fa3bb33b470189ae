"""What the machine can give: memory and cores."""

import math
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from energy_gym.errors import TooLargeError
from energy_gym.support.parameters import integer

Item = TypeVar("Item")
Result = TypeVar("Result")

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
"""The environment variables that limit the threads of linear algebra."""


def _installed_memory() -> int:
    if hasattr(os, "sysconf"):
        with suppress(ValueError, OSError):
            return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        import psutil  # It is slow to load, and only Windows needs it here.

        return psutil.virtual_memory().total
    except (ImportError, AttributeError, OSError):
        return sys.maxsize  # Where the system does not tell, no work is refused.


@cache
def memory_bytes() -> int:
    """The machine's memory, or its container's limit if that is lower."""
    size = _installed_memory()
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            size = min(size, int(Path("/sys/fs/cgroup", limit).read_text(encoding="utf-8")))
    return size


def _room_under_ulimit() -> float:
    """What `ulimit -v` and `ulimit -d` leave to this process, beyond what it has mapped already."""
    room = math.inf
    with suppress(ImportError):
        import resource

        for limit, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (most := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
                with suppress(OSError):
                    most -= (
                        int(Path("/proc/self/statm").read_text(encoding="utf-8").split()[column])
                        * resource.getpagesize()
                    )
                room = min(room, max(most, 0))
    return room


def require_memory(size: float, work: str) -> None:
    """Refuse `work` before it allocates `size` bytes that the machine does not have."""
    room, whose = min((memory_bytes(), "this machine has"), (_room_under_ulimit(), "ulimit leaves"))
    if size > 0.8 * room:
        raise TooLargeError(f"{work} needs about {size / 1e9:,.1f} GB of memory; {whose} {room / 1e9:.1f} GB")


def thread_count() -> int:
    """`ENERGY_GYM_THREADS` if set; otherwise every core, or one in a worker process."""
    wanted = os.environ.get("ENERGY_GYM_THREADS")
    if wanted:
        return integer(1, 4096)("ENERGY_GYM_THREADS", int(wanted) if wanted.isdecimal() else wanted)
    if multiprocessing.parent_process() is not None:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_thread_a_worker() -> Iterator[None]:
    """Processes started within this keep their linear algebra to one thread, unless the user has chosen."""
    unset = [name for name in THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            os.environ.pop(name, None)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, in order. No thread outlives the call, so a later fork is safe."""
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def meanwhile(main: Callable[[], Item], side: Callable[[], Result]) -> tuple[Item, Result]:
    """`main` in this thread, and `side` in another if there is a core for it."""
    if thread_count() == 1:
        return main(), side()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(side)
        return main(), other.result()
