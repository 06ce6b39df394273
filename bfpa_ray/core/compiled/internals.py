"""Whether this Numba has the internals that two shortcuts rest on. Without them, compiling only takes longer."""

import inspect
import pkgutil


def _are_there(parameters: dict[str, str]) -> bool:
    """Tell whether each function under `numba.core` exists, with parameters of just these names."""
    try:
        return all(
            " ".join(inspect.signature(pkgutil.resolve_name(f"numba.core.{name}")).parameters) == expected
            for name, expected in parameters.items()
        )
    except (ImportError, AttributeError):
        return False


CAN_SKIP_MACHINE_CODE = _are_there(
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
CAN_KEEP_MACHINE_CODE = _are_there(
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
