"""Every use of Numba's private parts, each with a check and a way to do without it.

| private part | used for | without it |
| --- | --- | --- |
| `Dispatcher._cache`, `CompileResult` | the sealed files of `cache.py` | Numba's `cache=True` |
| the compiler's and libraries' classes | compiling sooner | Numba's own compiler |
| `rtsys` | loading without setting up the compiler | the usual setup |
| `get_call_template` | one compilation for all literals | one for each |
| options such as `_nrt` | smaller and faster code | their defaults |
| `cgutils` | emitting vector instructions | an error that says what to install |

A part is checked for its presence when it is first used. A part that is present and then fails is
given up for the rest of the process. No fallback changes a result.
"""

import functools
import gc
import logging
import pickle
from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from typing import Any

import numba
from llvmlite import binding

from kstarnn._runtime.cache import SealedFiles
from kstarnn._runtime.interrupts import reliable_interrupts
from kstarnn._runtime.stamp import stamp

IS_TESTED_RELEASE = numba.version_info.short in [(0, 68)]
"""Whether to take the short cuts that could fail in silence. List releases that pass the tests."""

_LOGGER = logging.getLogger("kstarnn")

# These inline closures and fuse array expressions, where kernels have loops.
_NEEDLESS_PASSES = ("InlineClosureLikes", "NopythonRewrites")
_CODE_GENERATION_HELPERS = (
    "alloca_once",
    "alloca_once_value",
    "false_bit",
    "for_range",
    "get_or_insert_function",
    "make_bytearray",
    "true_bit",
)

_failed_parts: set[str] = set()


def _private(module: str, name: str) -> Any:
    """Return a possibly dotted attribute of `numba.core.<module>`, or None if it is gone."""
    try:
        return attrgetter(name)(import_module(f"numba.core.{module}"))
    except (ImportError, AttributeError):
        return None


def _give_up(part: str, error: Exception) -> None:
    if part not in _failed_parts:
        _failed_parts.add(part)
        _LOGGER.warning(
            "kstarnn's %s does not work with Numba %s (%r), so starting is slower. Results are "
            "not affected.",
            *(part, numba.__version__, error),
        )


def code_generation_helpers() -> Any:
    """Return Numba's `cgutils`, without which no vector code can be emitted."""
    for name in _CODE_GENERATION_HELPERS:
        if _private("cgutils", name) is None:
            raise ImportError(
                f"Numba {numba.__version__} lacks numba.core.cgutils.{name}, which kstarnn needs. "
                'Upgrade kstarnn, or run: pip install "numba<0.69"'
            )
    return import_module("numba.core.cgutils")


@functools.cache
def target_cpu() -> tuple[str, str, str]:
    """Return the triple, name and features of the CPU that Numba compiles for, in LLVM's words."""
    name = getattr(numba.config, "CPU_NAME", None)
    features = getattr(numba.config, "CPU_FEATURES", None)
    return (
        binding.get_process_triple(),
        binding.get_host_cpu_name() if name is None else name,
        _host_cpu_features() if features is None else features,
    )


def _host_cpu_features() -> str:
    if numbas_choice := _private("codegen", "get_host_cpu_features"):
        return str(numbas_choice())
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list them on some systems.
        return ""
    if not getattr(numba.config, "ENABLE_AVX", True):
        features.update({name: False for name in features if name.startswith("avx")})
    return str(features.flatten())


def make_dispatcher(function: Callable[..., Any], cached: bool, **hints: bool) -> Any:
    """Return `numba.njit(function)`, releasing the GIL. `hints` are options that only add speed."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    options |= {name: value for name, value in hints.items() if _has_option(name)}
    if compiler := _compiler_class():
        options["pipeline_class"] = compiler
    dispatcher = numba.njit(**options)(function)
    if cached and _accepts_our_cache(dispatcher):
        dispatcher._cache = _KernelCache(function)
    elif cached:
        dispatcher = _with_numbas_cache(function, options)
    # Numba types a call with the literal 0 apart from one with any integer, and compiles both.
    resolve = getattr(dispatcher, "get_call_template", None)
    if resolve and (unliteral := _private("types", "unliteral")):
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return dispatcher


def is_compiled(dispatcher: Any) -> bool:
    """Whether a kernel has machine code, in this process or on disk, for some signature."""
    if getattr(dispatcher, "signatures", True):  # NUMBA_DISABLE_JIT leaves a plain function.
        return True
    cache = getattr(dispatcher, "_cache", None)
    return isinstance(cache, _KernelCache) and cache.files.has_entry()


def _has_option(name: str) -> bool:
    return _private("cpu", f"CPUTargetOptions.{name}") is not None


def _accepts_our_cache(dispatcher: Any) -> bool:
    own_cache = getattr(dispatcher, "_cache", None)
    return (
        all(hasattr(own_cache, method) for method in ("load_overload", "save_overload"))
        and _private("compiler", "CompileResult._reduce") is not None
        and _private("compiler", "CompileResult._rebuild") is not None
        and _private("serialize", "dumps") is not None
    )


def _with_numbas_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    # Numba would miss a change in a module that the kernel imports. It names its files after the
    # function, so a name that holds the checksum of those modules keeps stale code from loading.
    function.__qualname__ = f"{function.__name__}_{stamp(function.__module__)}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written.
        return numba.njit(**options)(function)


class _KernelCache:
    """What a dispatcher expects of its cache, on top of `SealedFiles`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def files(self) -> SealedFiles:
        root = getattr(numba.config, "CACHE_DIR", "")
        return SealedFiles(self._function, repr(target_cpu()), numba.__version__, root)

    @property
    def cache_path(self) -> str | None:
        folder = self.files.writable_folder()
        return None if folder is None else str(folder)

    def flush(self) -> None:
        """Do nothing, since an entry is replaced whenever its source changes."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        if "cache" in _failed_parts or (body := self.files.read(repr(signature))) is None:
            return None
        try:
            with reliable_interrupts():
                _prepare_to_load(context)
                return _private("compiler", "CompileResult._rebuild")(context, *pickle.loads(body))
        except Exception as error:
            _give_up("cache", error)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            # Code that holds an address of this process would crash another.
            if "cache" not in _failed_parts and not compiled.library.has_dynamic_globals:
                body = _private("serialize", "dumps")(compiled._reduce())
                self.files.write(repr(signature), body)
        except Exception as error:
            _give_up("cache", error)


def _prepare_to_load(context: Any) -> None:
    # Setting up the compiler takes longer than `import numba`, and code links to one part of it.
    if IS_TESTED_RELEASE and (initialize := _private("runtime", "rtsys.initialize")):
        initialize(context)
    else:
        context.refresh()


@functools.cache
def announce_compilation() -> None:
    _LOGGER.warning(
        "kstarnn is compiling for this processor. That takes some seconds; later runs reuse it."
    )


@functools.cache
def _compiler_class() -> Any:
    """Return a subclass of Numba's compiler without the work that no kernel gains from."""
    base: Any = _private("compiler", "Compiler")
    if not all(hasattr(base, method) for method in ("compile_extra", "define_pipelines")):
        return None

    class KernelCompiler(base):
        """Says that it has started, and holds off the garbage collector while it runs."""

        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            self._numbas_compiler = functools.partial(base, *arguments, **options)

        def compile_extra(self, function: Any) -> Any:
            announce_compilation()
            was_collecting = gc.isenabled()
            gc.disable()
            try:
                if not IS_TESTED_RELEASE or "compiler" in _failed_parts:
                    return self._compile_as_usual(function)
                try:
                    with reliable_interrupts():
                        return super().compile_extra(function)
                except Exception as error:
                    # If the fault is in the kernel, this raises it again.
                    compiled = self._compile_as_usual(function)
                    _give_up("compiler", error)
                    return compiled
            finally:
                if was_collecting:
                    gc.enable()

        def _compile_as_usual(self, function: Any) -> Any:
            with reliable_interrupts():
                return self._numbas_compiler().compile_extra(function)

        def define_pipelines(self) -> list[Any]:
            pipelines = super().define_pipelines()
            state = self.state
            kernel_library, step_library = _library_classes()
            library = step_library if state.flags.no_cpython_wrapper else kernel_library
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            passes = pipelines[0].passes
            passes[:] = [entry for entry in passes if entry[0].__name__ not in _NEEDLESS_PASSES]
            return pipelines

    return KernelCompiler


@functools.cache
def _library_classes() -> tuple[Any, Any]:
    """Return the classes that hold the LLVM code of a kernel, and of a step."""
    base: Any = import_module("numba.core.codegen").JITCodeLibrary

    class KernelLibrary(base):
        def _optimize_functions(self, module: Any) -> None:
            """Simplify the kernel alone, and not each declaration or the wrapper."""
            module.data_layout = self._codegen._data_layout
            for function in module.functions:
                if function.name.startswith("_ZN7cpython"):  # It only unpacks Python's arguments.
                    function.add_function_attribute("noinline")
                    function.add_function_attribute("optnone")
                elif not function.is_declaration:
                    passes, builder = self._codegen._function_pass_manager()
                    passes.run(function, builder)

    class StepLibrary(KernelLibrary):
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

    return KernelLibrary, StepLibrary
