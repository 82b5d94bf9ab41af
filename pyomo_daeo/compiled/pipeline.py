"""Numba's compiler, without the passes that our code does not need."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
# Inlining larger kernels doubles the time to optimise, and gains nothing.
_MAX_INLINED_BLOCKS = 30


class _KernelLibrary(codegen.JITCodeLibrary):
    """A kernel's code as it was translated, and a list of the libraries that it calls."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if len(function.blocks) > _MAX_INLINED_BLOCKS and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _EntryLibrary(_KernelLibrary):
    """An entry, which takes a private copy of each kernel that it needs and optimises the whole."""

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in _needed_by(self):
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = binding.Linkage.internal
        # The loops are over a handful of decisions: unrolled or vectorised, they get longer and no faster.
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = False
        passes = binding.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(module, passes)
        module.verify()
        self._finalize_final_module()


def _needed_by(library: Any) -> list[Any]:
    """Return the libraries that one needs, callers first: the linker drops what is not yet used."""
    found: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in caller._linking_libraries if isinstance(caller, _KernelLibrary) else ():
            if callee not in found:
                visit(callee)
                found[callee] = None

    visit(library)
    return list(reversed(found))


class KernelCompiler(compiler.CompilerBase):
    library = _KernelLibrary

    def define_pipelines(self) -> list[PassManager]:
        self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        manager = PassManager("kernel")
        for step in _PASSES:
            manager.add_pass(step)
        manager.finalize()
        return [manager]


class EntryCompiler(KernelCompiler):
    library = _EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        with _hurried():
            return super().compile_extra(function)


@contextlib.contextmanager
def _hurried() -> Iterator[None]:
    """Remember the type of each call, which Numba would work out anew each time, and collect no garbage.

    Numba's lock is held, so nobody else compiles meanwhile.
    """
    infer, collecting = types.BaseFunction.get_call_type, gc.isenabled()
    known: dict[tuple, Any] = {}

    def recall(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = function, tuple(arguments)
        if keywords or key not in known:
            signature = infer(function, context, arguments, keywords)
            return signature if keywords else known.setdefault(key, signature)
        return known[key]

    types.BaseFunction.get_call_type = recall
    gc.disable()
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = infer
        if collecting:
            gc.enable()
