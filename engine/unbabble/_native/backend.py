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
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

# Without the runtime, code that allocates does not compile. NaN and infinity keep their meaning.
OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def _generator() -> Any:
    return cpu_target.target_context.codegen()


@functools.cache
def toolchain() -> tuple[object, ...]:
    """What decides machine code besides its source: the versions, the system and the processor."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    settings = numba.config.OPT, numba.config.BOUNDSCHECK, numba.config.USING_SVML
    return versions, settings, _generator().magic_tuple()


class _Library(codegen.JITCodeLibrary):
    """One kernel's LLVM, and the kernels that it calls."""

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """With its callees. Numba shares its own helpers with the user's code through this."""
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
        cpu_target.target_context.refresh()  # makes Numba's runtime, which needs machine code
        generator = _generator()
        generator._library_class, generator.set_env = _Library, lambda *_: None
        try:
            yield
        finally:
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


def compile_entry(function: Callable[..., Any], kinds: list[Any], symbol: str) -> bytes:
    """An object file that exports `symbol` alone. `kinds` are the arguments', then the result's."""
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, OPTIONS | {"nopython": True})
    flags.no_compile = True
    with _llvm_only():
        contexts = cpu_target.typing_context, cpu_target.target_context
        result = compiler.compile_extra(*contexts, function, kinds[:-1], kinds[-1], flags, {})
        module = result.library._get_module_for_linking()
        module.link_in(_c_function(result, symbol, function.__name__))
        for variable in module.global_variables:
            if variable.name.startswith("numba.dynamic.globals"):
                raise TypeError(f"{function.__name__} names an address; give it in a record")
            if not variable.is_declaration:
                variable.linkage = "internal"
        _set_linkage(module, "internal")
        module.get_function(symbol).linkage = "external"
        passes = _generator()._module_pass_manager()
        passes[0].run(module, passes[1])
        return bytes(_generator()._tm.emit_object(module))


def load(code: bytes, symbol: str) -> int:
    """The address of `symbol`. The code stays for the life of the process."""
    with global_compiler_lock:
        engine = _generator()._engine._ee
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return int(engine.get_function_address(symbol))
