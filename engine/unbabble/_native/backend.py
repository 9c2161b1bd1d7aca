"""From an entry to an object file, and from that to an address.

Left to itself, Numba optimises every kernel and makes machine code of it, and does both again in
each caller. Here it only writes LLVM. An entry's kernels are then linked, optimised and translated
once. All use of Numba's code generator, which is not a public interface, is in this file.
"""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite
import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import codegen
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from unbabble._native import frontend

# Instructions, as Numba writes them. A kernel this long loops for long enough to hide a call, and
# LLVM would optimise it afresh at each level that it was inlined into.
_MOST_TO_INLINE = 600
_helpers: dict[Any, Any] = {}  # Numba's, such as the complex product: apart from the user's own


def _generator() -> Any:
    return cpu_target.target_context.codegen()


@functools.cache
def toolchain() -> tuple[object, ...]:
    """What decides machine code besides its source: the versions, the system and the processor."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    settings = int(numba.config.OPT), numba.config.BOUNDSCHECK, numba.config.USING_SVML
    return versions, settings, _generator().magic_tuple()


class _Library(codegen.JITCodeLibrary):
    """One kernel's LLVM, and the kernels that it calls."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            size = sum(len(block.instructions) for block in function.blocks)
            if size > _MOST_TO_INLINE and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """With its callees."""
        module, libraries = self._final_module.clone(), [self]
        for library in libraries:
            for callee in library._linking_libraries:
                if isinstance(callee, _Library) and callee not in libraries:
                    libraries.append(callee)
                    module.link_in(callee._final_module, preserve=True)
        others = (callee for library in libraries for callee in library._linking_libraries)
        for callee in dict.fromkeys(other for other in others if other not in libraries):
            module.link_in(callee._get_module_for_linking(), preserve=True)
        _set_linkage(module, "linkonce_odr")
        return module


def _set_linkage(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage != llvm.Linkage.internal:
            function.linkage = linkage


@contextlib.contextmanager
def _llvm_only() -> Iterator[None]:
    """Numba's lock keeps other threads' compilations out meanwhile."""
    with global_compiler_lock:
        context, generator = cpu_target.target_context, _generator()
        context.refresh()  # makes Numba's runtime, which needs machine code
        theirs, context.cached_internal_func = context.cached_internal_func, _helpers
        generator._library_class, generator.set_env = _Library, lambda *_: None
        try:
            yield
        finally:
            context.cached_internal_func = theirs
            del generator._library_class, generator.set_env


def _c_function(result: Any, symbol: str, title: str) -> Any:
    """A module in which `symbol` calls the compiled function as C would."""
    context, description = result.target_context, result.fndesc
    returned, arguments = description.restype, description.argtypes
    module = context.create_module(symbol)
    inner = context.call_conv.get_function_type(returned, arguments)
    outer = ir.FunctionType(
        context.get_value_type(returned), [context.get_value_type(kind) for kind in arguments]
    )
    function = ir.Function(module, outer, symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    callee = ir.Function(module, inner, description.llvm_func_name)
    status, value = context.call_conv.call_function(
        builder, callee, returned, arguments, function.args
    )
    with builder.if_then(status.is_error, likely=False):  # a bug: C has no exceptions, so print it
        python = context.get_python_api(builder)
        held = python.gil_ensure()
        python.err_set_string("PyExc_RuntimeError", f"The kernel {title} raised an exception.")
        python.err_write_unraisable(python.get_null_object())
        python.gil_release(held)
    builder.ret(value)
    return llvm.parse_assembly(str(module))


def _optimise(module: Any) -> None:
    """Level 3 and interleaving take longer and gain nothing here. Unrolling gains 5 %."""
    options = llvm.create_pipeline_tuning_options()
    options.speed_level, options.loop_unrolling, options.loop_vectorization = 2, True, True
    options.loop_interleaving = options.slp_vectorization = False
    passes = llvm.create_pass_builder(_generator()._tm, options)
    passes.getModulePassManager().run(module, passes)


def entry_module(function: Callable[..., Any], kinds: list[Any], symbol: str) -> Any:
    """Optimised LLVM that exports `symbol` alone. `kinds` are the arguments', then the result's."""
    with _llvm_only():
        result = frontend.translate(function, kinds)
        module = result.library._get_module_for_linking()
        module.link_in(_c_function(result, symbol, function.__name__))
        for variable in module.global_variables:
            if not variable.is_declaration and not variable.name.startswith("numba.dynamic"):
                variable.linkage = "internal"
        _set_linkage(module, "internal")
        module.get_function(symbol).linkage = "external"
        _optimise(module)
        if any(each.name.startswith("numba.dynamic") for each in module.global_variables):
            raise TypeError(f"{function.__name__} names an address; give it in a record")
        # The loader finds even private symbols by name, and copies of a kernel differ.
        for each in [*module.functions, *module.global_variables]:
            if not each.is_declaration and each.name != symbol:
                each.name = f"{symbol}.{each.name}"
        return module


def compile_entry(function: Callable[..., Any], kinds: list[Any], symbol: str) -> bytes:
    """The same as an object file."""
    with global_compiler_lock:
        return bytes(_generator()._tm.emit_object(entry_module(function, kinds, symbol)))


def load(code: bytes, symbol: str) -> int:
    """The address of `symbol`. The code stays for the life of the process."""
    with global_compiler_lock:
        engine = _generator()._engine._ee
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return int(engine.get_function_address(symbol))
