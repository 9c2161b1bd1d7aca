"""From Python to LLVM, by the part of Numba's pipeline that kernels need."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import CPUDispatcher, cpu_target

from unbabble._native.lowering import LeanLower

# Without the runtime, code that allocates does not compile. NaN and infinity keep their meaning.
_OPTIONS = {
    "nopython": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_signatures: dict[tuple[Any, ...], Any] = {}


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "unbabble_lowering"
    lowering_class = LeanLower


# Left out are the passes for closures, array expressions, `with` and reference counts.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.GenericRewrites,
    untyped_passes.InlineInlinables,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class _Pipeline(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        code = self.state.func_id.code
        nested = any(isinstance(constant, CodeType) for constant in code.co_consts)
        optional = any(isinstance(k, types.NoneType | types.Omitted) for k in self.state.args)
        if nested or optional or code.co_flags & inspect.CO_GENERATOR:
            return super().define_pipelines()
        passes = PassManager("nopython")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class _Kernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version for all integers, not one for each constant: LLVM folds those itself."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def declare(function: Callable[..., Any], **options: str) -> Any:
    return _Kernel(function, targetoptions=_OPTIONS | options, pipeline_class=_Pipeline)


@contextlib.contextmanager
def _remembering_signatures() -> Iterator[None]:
    """Numba searches all its rules for every `+` and `[]`, at each round of inference."""
    search = types.BaseFunction.get_call_type

    def recall(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return search(function, context, args, kws)
        key = function, *args
        if key not in _signatures:
            _signatures[key] = search(function, context, args, kws)
        return _signatures[key]

    types.BaseFunction.get_call_type = recall
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = search


def translate(function: Callable[..., Any], kinds: list[Any]) -> Any:
    """Call it under Numba's lock. `kinds` are the arguments', then the result's."""
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS)
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    with _remembering_signatures():
        return compiler.compile_extra(
            *contexts, function, kinds[:-1], kinds[-1], flags, {}, pipeline_class=_Pipeline
        )
