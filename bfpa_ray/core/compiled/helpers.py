"""Helpers, which are functions that only kernels call.

Numba optimises every function and makes machine code of it, and then does both again inside each of its callers.
A helper skips that work, since only its copy inside a kernel ever runs.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Do as `numba.njit` does, for a function that Python will never call."""
    options |= {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _Helper(function, targetoptions=options, pipeline_class=HelperCompiler)


class _Helper(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Treat constants as plain numbers, or else each one that is passed would get a compilation of its own."""
        constants = types.IntegerLiteral, types.BooleanLiteral
        plain_types = [types.unliteral(argument) if isinstance(argument, constants) else argument for argument in args]
        return super().get_call_template(plain_types, kws)


class HelperCompiler(Compiler):
    """Numba's compiler, but for a result that can only be linked into other functions."""

    def __init__(self, typing: Any, target: Any, _library: None, *rest: Any) -> None:
        super().__init__(typing, target, _LinkOnlyLibrary(target.codegen(), "helper"), *rest)


class _LinkOnlyLibrary(JITCodeLibrary):
    """A library of LLVM code that gets the quick passes over each function, and no others."""

    codegen = SimpleNamespace(set_env=lambda *_: None)  # There is no machine code to hand an environment to.

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
