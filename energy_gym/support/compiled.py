"""The two kinds of compiled function.

A *rule* is a piece of physics or chance. It stays a plain Python function, and kernels inline it.
A *kernel* is a loop that Python calls. It is compiled on its first call and cached on disk.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from energy_gym.support.objects import is_ours, package_of

Function = TypeVar("Function", bound=Callable[..., Any])

REORDERED = {"nnan", "nsz", "reassoc", "contract"}
"""Floating-point freedoms under which sums and maxima become vector instructions."""


def rule(function: Function) -> Function:
    """Let kernels call `function`. It may not allocate arrays: it runs without reference counts."""
    register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function)
    return function


def rare_rule(function: Function) -> Function:
    """A rule that seldom runs. It stays a call, which keeps the loops around it small."""
    register_jitable(error_model="numpy", _nrt=False)(function)
    return function


@cache
def _digest_of_rules(package: str) -> str:
    """numba's cache notices a change in a kernel's own file, but not in the rules and kernels that it calls."""
    roots = {Path(__import__(name).__file__ or "").parent for name in ("energy_gym", package)}
    digest = hashlib.sha256()
    for path in sorted(path for root in roots for path in root.rglob("*.py")):
        source = path.read_bytes()
        if b"@rule" in source or b"@kernel" in source:
            digest.update(source)
    return digest.hexdigest()[:10]


class _ForgivingCache(FunctionCache):
    """A file that is damaged or cannot be written costs a compilation and nothing else."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(
    *, variant: str = "", allocates: bool = False, cached: bool = True, **options: Any
) -> Callable[[Function], Function]:
    """Compile a function. `variant` tells apart the closures that share one definition.

    A user's code is never cached on disk, since no digest can follow all that it may call or read.
    """

    def decorate(function: Function) -> Function:
        on_disk = cached and is_ours(function)
        if on_disk:
            function.__qualname__ += f"_{variant}_{_digest_of_rules(package_of(function))}"
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy", "_nrt": allocates, **options})(
            function
        )
        if on_disk:
            with suppress(RuntimeError, OSError):  # No folder is writable.
                compiled._cache = _ForgivingCache(function)
        return cast(Function, compiled)

    return decorate


def bound_to_types(compiled: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments like `examples`, which skips the type lookup of each call.

    The result checks nothing: the caller must build every argument itself.
    """
    if not hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT is set.
        return compiled
    return compiled.compile(tuple(numba.typeof(example) for example in examples))
