"""Decorators for compiled code.

Numba optimises and assembles every function with all that it calls, so its cost grows with the depth of the
calls. Here a `kernel` is only translated; each `entry` or `routine` is optimised once, with its kernels.
"""

import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from numba.core import cgutils, compiler, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global, make_concrete_template
from numba.extending import lower_builtin

from .cache import DiskCache
from .pipeline import EntryCompiler, KernelCompiler

# Without Numba's runtime nothing is allocated, and no array is reference-counted.
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_routine_linkers: list[Callable[[], None]] = []


def kernel(function: Callable, inline: bool = False) -> Any:
    """Compile a function that only compiled code may call, and that never raises. Each entry gets a copy."""

    @functools.cache
    def translate(*arguments: types.Type) -> Any:
        options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": inline}
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), options)
        flags.no_compile = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, pipeline_class=KernelCompiler)

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else translate(*map(types.unliteral, arguments)).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        translated = translate(*signature.args)
        context.add_linking_libs([translated.library])
        if context.enable_boundscheck:  # nothing else in a kernel raises
            return context.call_internal(builder, translated.fndesc, signature, values)
        return context.call_internal_no_propagate(builder, translated.fndesc, signature, values)[1]

    infer_global(function, types.Function(Template))
    return function


def inlined(function: Callable) -> Any:
    """Compile a `kernel` that is always inlined."""
    return kernel(function, inline=True)


def entry(function: Callable) -> Any:
    """Compile a function that Python may call. It releases the GIL and is cached on disk."""
    options = {**_OPTIONS, "nogil": True}
    dispatcher = CPUDispatcher(function, targetoptions=options, pipeline_class=EntryCompiler)
    dispatcher._cache = DiskCache(function, list(_routine_linkers))
    return dispatcher


@functools.cache
def specialised(function: Any, arguments: tuple[types.Type, ...]) -> Callable:
    """An `entry` for these types alone. Numba's dispatcher would take longer over bundles than a short call does."""
    return function.compile(arguments)


def routine(signature: Any) -> Callable[[Callable], Any]:
    """Compile an `entry` of one signature, which compiled code calls by address, at no cost in compile time.

    It must be defined before the functions that call it.
    """
    arguments, result = sigutils.normalize_signature(signature)

    def decorate(function: Callable) -> Any:
        dispatcher = entry(function)
        symbol = f"{function.__module__}.{function.__name__}.{dispatcher._cache.sources}"

        @functools.cache
        def link() -> None:
            with global_compiler_lock:
                if not dispatcher.overloads:
                    dispatcher.compile(result(*arguments))
                    dispatcher.disable_compile()
                compiled = dispatcher.overloads[arguments]
                address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
                llvmlite.binding.add_symbol(symbol, address)

        @functools.wraps(function)
        def call(*values: Any) -> Any:
            link()
            return dispatcher(*values)

        @lower_builtin(call, *arguments)
        def call_by_address(context: Any, builder: Any, _: Any, values: Any) -> Any:
            link()
            prototype = context.call_conv.get_function_type(result, arguments)
            callee = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            status, value = context.call_conv.call_function(builder, callee, result, arguments, values)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        infer_global(call, types.Function(make_concrete_template(symbol, call, [result(*arguments)])))
        _routine_linkers.append(link)
        return call

    return decorate
