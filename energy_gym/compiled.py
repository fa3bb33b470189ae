"""The two kinds of compiled function.

A *rule* is a piece of physics or chance. It stays a plain Python function, and kernels inline it.
A *kernel* is a loop that Python calls. It is compiled on its first call and cached on disk.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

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
    roots = {Path(__file__).parent, Path(__import__(package).__file__ or "").parent}
    digest = hashlib.sha256()
    for path in sorted(path for root in roots for path in root.rglob("*.py")):
        source = path.read_bytes()
        if b"@rule" in source or b"@kernel" in source:
            digest.update(source)
    return digest.hexdigest()[:10]


def kernel(*, variant: str = "", allocates: bool = False, **options: Any) -> Callable[[Function], Function]:
    """Compile a function. `variant` tells apart the closures that share one definition."""

    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{variant}_{_digest_of_rules(function.__module__.partition('.')[0])}"
        settings = {"nogil": True, "error_model": "numpy", "_nrt": allocates, **options}
        try:
            return cast(Function, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # No folder is writable.
            return cast(Function, numba.njit(**settings)(function))

    return decorate


def bound_to_types(compiled: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments like `examples`, which skips the type lookup of each call.

    The result checks nothing: the caller must build every argument itself.
    """
    if not hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT is set.
        return compiled
    return compiled.compile(tuple(numba.typeof(example) for example in examples))
