"""Numba's compiler, without the work that no kernel gains from."""

import functools
import gc
import logging
from typing import Any

import numba
from numba.core import codegen, compiler

CHECKED = numba.version_info.short in [(0, 68)]
"""Whether to take short cuts through Numba's internals. List releases that pass the tests."""

# These inline closures and fuse array expressions, where kernels have loops.
_NEEDLESS_PASSES = ("InlineClosureLikes", "NopythonRewrites")


class KernelCompiler(compiler.Compiler):
    """Says that it has started, and holds off the garbage collector while it runs."""

    def compile_extra(self, function: Any) -> Any:
        _announce()
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        pipelines, state = super().define_pipelines(), self.state
        if CHECKED:
            kind = _StepLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
            state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            passes = pipelines[0].passes
            passes[:] = [entry for entry in passes if entry[0].__name__ not in _NEEDLESS_PASSES]
        return pipelines


@functools.cache
def _announce() -> None:
    logging.getLogger("kstarnn").warning(
        "kstarnn is compiling for this processor. That takes some seconds; later runs reuse it."
    )


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Simplify the kernel alone. Numba would also visit each declaration, and the wrapper."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # It only unpacks Python's arguments.
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            elif not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _StepLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Leave optimizing and machine code to the kernels that inline the step."""
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name != "internal":
                    function.linkage = linkage
