"""Whether this Numba has the internals that two shortcuts rest on. Without them, compiling only takes longer."""

import inspect
import pkgutil


def _has_functions(expected: dict[str, str]) -> bool:
    """Tell whether each function under `numba.core` exists, with parameters of just these names."""
    try:
        return all(_parameters_of(name) == parameters.split() for name, parameters in expected.items())
    except (ImportError, AttributeError):
        return False


def _parameters_of(name: str) -> list[str]:
    function = pkgutil.resolve_name(f"numba.core.{name}")
    return list(inspect.signature(function).parameters)


# Whether functions that only kernels call can go without machine code of their own.
CAN_SKIP_MACHINE_CODE = _has_functions(
    {
        "codegen:JITCodeLibrary.__init__": "self codegen name",
        "codegen:JITCodeLibrary._optimize_functions": "self ll_module",
        "codegen:JITCodeLibrary._optimize_final_module": "self",
        "codegen:JITCodeLibrary._finalize_final_module": "self",
        "codegen:JITCPUCodegen._function_pass_manager": "self kwargs",
        "compiler:Compiler.__init__": "self typingctx targetctx library args return_type flags locals",
        "registry:CPUDispatcher.get_call_template": "self args kws",
    }
)
# Whether our own cache of machine code can take the place of Numba's cache.
CAN_KEEP_MACHINE_CODE = _has_functions(
    {
        "caching:NullCache.load_overload": "self sig target_context",
        "caching:NullCache.save_overload": "self sig cres",
        "codegen:JITCPUCodegen.magic_tuple": "self",
        "compiler:CompileResult._reduce": "self",
        "compiler:CompileResult._rebuild": (
            "target_context libdata fndesc env signature objectmode lifted typeann reload_init referenced_envs"
        ),
        "runtime:rtsys.initialize": "ctx",
        "serialize:dumps": "obj",
    }
)
