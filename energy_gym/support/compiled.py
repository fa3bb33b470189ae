"""The two kinds of compiled function.

A *rule* is a piece of physics or chance. It stays a plain Python function, and kernels inline it.
A *kernel* is a loop that Python calls. It is compiled on its first call and cached on disk.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from energy_gym.support.objects import is_ours, package_of
from energy_gym.support.quick_compiler import KERNEL_OPTIONS, RULE_OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])

REORDERED = {"nnan", "nsz", "reassoc", "contract"}
"""Floating-point freedoms under which sums and maxima become vector instructions."""

COMPILING_NOTICE = (
    "energy-gym is compiling its numerical code. That takes some seconds, and is done just once."
)


def _register(function: Function, **options: Any) -> Function:
    register_jitable(**{"error_model": "numpy", "_nrt": False, **RULE_OPTIONS, **options})(function)
    return function


def rule(function: Function) -> Function:
    """A decorator that lets the compiled loops call `function`. It also stays a plain Python function.

    The function must not make new arrays, because the compiled code does not manage memory.
    """
    return _register(function, forceinline=True)


def rare_rule(function: Function) -> Function:
    """A rule that seldom runs. It may stay a call, which keeps the loops around it small."""
    return _register(function)


def vector_rule(function: Function) -> Function:
    """A rule with loops whose sums and maxima may be reordered into vector instructions, whichever kernel calls it."""
    return _register(function, fastmath=REORDERED)


def allocating_rule(function: Function) -> Function:
    """A rule that makes arrays or calls `np.dot`. The kernels that call it need `allocates=True`."""
    return _register(function, _nrt=True)


@cache
def _digest_of_rules(package: str) -> str:
    """numba's cache notices a change in a kernel's own file, but not in the rules and kernels that it calls."""
    roots = {Path(__import__(name).__file__ or "").parent for name in ("energy_gym", package)}
    digest = hashlib.sha256()
    for path in sorted(path for root in roots for path in root.rglob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in (b"@rule", b"_rule\n", b"@kernel")):
            digest.update(source)
    return digest.hexdigest()[:10]


@cache
def _announce_compiling() -> None:
    """Tell a person why they wait, once in a process. Logs and pipes get nothing."""
    with suppress(AttributeError, OSError, ValueError):  # Standard error may be missing or closed.
        if sys.stderr.isatty() or "JPY_PARENT_PID" in os.environ:  # The latter is set in a notebook.
            print(COMPILING_NOTICE, file=sys.stderr, flush=True)


class _ForgivingCache(FunctionCache):
    """A file that is damaged or cannot be written costs a compilation and nothing else."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            compiled = None
            with suppress(OSError):
                self.flush()
        if compiled is None:
            _announce_compiling()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(
    *, variant: str = "", allocates: bool = False, cached: bool = True, **options: Any
) -> Callable[[Function], Function]:
    """Compile a function on its first call.

    A user's code is never cached on disk, since no digest can follow all that it may call or read.

    Args:
        variant: Tells apart, in the cache, the closures that share one definition.
        allocates: Whether the function makes arrays. Without that it counts no references, which is faster.
        cached: Whether the machine code may be kept on disk.
        **options: Of `numba.njit`.
    """
    defaults = {"nogil": True, "error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}

    def decorate(function: Function) -> Function:
        on_disk = cached and is_ours(function)
        if on_disk:
            function.__qualname__ += f"_{variant}_{_digest_of_rules(package_of(function))}"
        compiled = numba.njit(**{**defaults, **KERNEL_OPTIONS, **options})(function)
        if on_disk:
            with suppress(RuntimeError, OSError):  # No folder is writable.
                compiled._cache = _ForgivingCache(function)
        return cast(Function, compiled)

    return decorate


def _description_of_type(example: Any) -> Any:
    """All that decides numba's type for `example`. It is far quicker to find than that type."""
    if isinstance(example, np.ndarray):
        flags = example.flags
        return (
            example.dtype,
            example.ndim,
            flags.c_contiguous,
            flags.f_contiguous,
            flags.writeable,
            flags.aligned,
        )
    if isinstance(example, tuple):
        return type(example), *map(_description_of_type, example)
    if example is None or type(example) in (bool, float) or (type(example) is int and abs(example) < 2**63):
        return type(example)
    return numba.typeof(example)


_machine_code: dict[Hashable, Callable[..., Any]] = {}


def bound_to_types(compiled: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments like `examples`, which skips the type lookup of each call.

    The result checks nothing: the caller must build every argument itself.
    """
    if not hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT is set.
        return compiled
    key = compiled, _description_of_type(examples)
    if key not in _machine_code:
        _machine_code[key] = compiled.compile(tuple(numba.typeof(example) for example in examples))
    return _machine_code[key]
