"""Spares numba work whose result we never use, which shortens the first run of every command.

Left to itself, numba optimises each function and turns it into machine code, even if it is just a part of another.
It then does all that again for the function that inlines it. It also compiles a part anew for each caller whose
options differ in any way. The classes here leave the optimising to the outermost function, and share the parts.

They reach into numba's internals, so they are used with the versions in `TESTED_VERSIONS` and no others. Any other
version compiles in its usual way, to the same results.
"""

import gc
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.targetconfig import ConfigStack

TESTED_VERSIONS = {(0, 68)}


class _KernelLibrary(JITCodeLibrary):
    """The code of a function that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        """Skip the passes over single functions. The passes over the whole module, which follow, include them."""
        module.data_layout = self._codegen._data_layout


class _RuleLibrary(_KernelLibrary):
    """The code of a function that is linked into kernels, and never runs by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _KernelCompiler(Compiler):
    library_class: type = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # Compiling makes a great many small objects, and the collector would search them again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

    def define_pipelines(self) -> Any:
        # numba keeps a version of each callee for each set of its caller's options. These make no difference to it.
        shown_to_callees = ConfigStack.top_or_none()
        shown_to_callees.release_gil = False
        shown_to_callees.forceinline = False
        shown_to_callees.no_cpython_wrapper = True
        return super().define_pipelines()


def _no_machine_code(*_arguments: Any) -> Any:
    """numba never calls a rule from Python. It just needs some built-in function of the rule's own, as a key."""
    return object().__dir__


class _RuleCompiler(_KernelCompiler):
    library_class = _RuleLibrary

    def define_pipelines(self) -> Any:
        self.state.targetctx.get_executable = _no_machine_code  # That context is this rule's own copy.
        return super().define_pipelines()


_IS_TESTED = numba.version_info.short in TESTED_VERSIONS
KERNEL_OPTIONS: dict[str, Any] = {"pipeline_class": _KernelCompiler} if _IS_TESTED else {}
RULE_OPTIONS: dict[str, Any] = {"pipeline_class": _RuleCompiler} if _IS_TESTED else {}
