"""How kernels are compiled: the functions that Python calls, and the helpers inside them.

This builds on Numba's private compiler classes, which holds Numba to one minor version. The best
public alternative is `njit` on every helper, without wrappers or reference counts. It takes 1.4
times as long to compile all solvers, and 1.6 times as long to solve a lossy bill at hourly steps.
"""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from scheduling import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_HELPER_OPTIONS = {"nopython": True, "no_cpython_wrapper": True, **_OPTIONS}
_LOCK_TIMEOUT_SECONDS = 120


class _HelperLibrary(JITCodeLibrary):
    """LLVM code that only the kernel which links it optimises and turns into machine code.

    Under `njit` both happen to each function, and again in each caller up to the kernel.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(JITCodeLibrary):
    """A kernel whose helpers have internal linkage, so that LLVM can drop unused arguments.

    A tuple of arrays is passed word by word, which costs as much as a short day's arithmetic.
    With helpers as above but without this class, lossy bills take 1.7 times as long.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        compiling.announce()
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # Compiling makes millions of objects, and frees few of them until it ends.
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def _as_helper(function: Function, **options: bool) -> Function:
    """Let compiled code call `function`, with positional arguments. For Python it is unchanged."""

    @cache
    def compiled(*kinds: Any) -> Any:
        flags, context = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, _HELPER_OPTIONS | options)
        flags.no_compile, flags.enable_pyobject = True, False
        library = _HelperLibrary(context.codegen(), function.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, function, kinds, None, flags, {}, library
        )

    class Call(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else compiled(*map(types.unliteral, kinds)).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(*signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    infer_global(function, types.Function(Call))
    return function


def inner(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return _as_helper(function, _nrt=True, forceinline=False)


def no_refcount(function: Function) -> Function:
    """As `inner`, for a function that neither makes nor returns an array.

    It counts no references, which otherwise costs two atomic operations for each array and call.
    """
    return _as_helper(function, _nrt=False, forceinline=False)


def inlined(function: Function) -> Function:
    """As `no_refcount`, for a step of a hot loop that the optimiser would leave as a call."""
    return _as_helper(function, _nrt=False, forceinline=True)


def as_inner(compiled: Function) -> Function:
    """The code of a kernel as an `inner` function, for another kernel to call."""
    return inner(cast(Function, getattr(compiled, "py_func")))  # noqa: B009 (Numba adds it)


def prepare_compiler() -> None:
    """Do now what Numba would do at the first call of a kernel, even of one that is cached."""
    cpu_target.target_context.refresh()


def depends_on(*paths: str) -> Callable[[Function], Function]:
    """Below `@kernel`: compile it again when these files, or the modules in these folders, change.

    Paths are relative to the kernel's folder. Numba itself notices a change only in the file that
    defines a kernel, so it would keep stale code for a helper or a constant from another file.
    """

    def rename(function: Function) -> Function:
        digest = hashlib.sha256()
        for path in map(Path(function.__code__.co_filename).parent.joinpath, paths):
            for file in sorted(path.glob("*.py")) if path.is_dir() else [path]:
                digest.update(file.read_bytes())
        function.__qualname__ += f"_{digest.hexdigest()[:12]}"  # The cache files are named by it.
        return function

    return rename


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code for the next run."""
    options = {"pipeline_class": _KernelCompiler, **_OPTIONS}
    try:
        dispatcher = njit(function, cache=True, **options)
    except RuntimeError:  # Numba found no folder it may write to.
        return cast(Function, njit(function, **options))
    lock = Path(dispatcher.stats.cache_path, f"{function.__module__}.{function.__name__}.lock")
    dispatcher.compile = _compile_lock(lock)(dispatcher.compile)
    return cast(Function, dispatcher)


@contextmanager
def _compile_lock(lock: Path) -> Iterator[None]:
    """Wait for another process that compiles the same kernel, and so find it in the cache."""
    from filelock import FileLock  # Not needed until a kernel is first called.

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # Then both compile, which does no harm.
            stack.enter_context(FileLock(lock, timeout=_LOCK_TIMEOUT_SECONDS))
        yield
