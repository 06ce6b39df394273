"""Functions that only kernels call.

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
    options |= {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _Helper(function, targetoptions=options, pipeline_class=HelperCompiler)


class _Helper(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Treat constants as plain numbers, or else each one that is passed would get a compilation of its own."""
        constants = types.IntegerLiteral, types.BooleanLiteral
        return super().get_call_template([types.unliteral(a) if isinstance(a, constants) else a for a in args], kws)


class HelperCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _library: None, *rest: Any) -> None:
        super().__init__(typing, target, _LinkOnlyLibrary(target.codegen(), "helper"), *rest)


class _LinkOnlyLibrary(JITCodeLibrary):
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
