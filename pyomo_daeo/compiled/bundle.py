"""Named arrays that compiled code reaches through one pointer.

Numba passes a tuple of arrays as some ten words for each, in every call. Of a `Bundle`, compiled code sees
*views*, which have a `len` and take integer indices from 0 up, checked only under NUMBA_BOUNDSCHECK.
"""

import ctypes
import dataclasses
import functools
import operator
from typing import Annotated, Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)
from numba.np.arrayobj import populate_array

Floats = Annotated[np.ndarray, np.float64, 1]
FloatMatrix = Annotated[np.ndarray, np.float64, 2]
FloatMatrices = Annotated[np.ndarray, np.float64, 3]

_WORD = ir.IntType(64)
_view_from: Any = (ctypes.c_char * 0).from_buffer


@dataclasses.dataclass(frozen=True, eq=False)
class Bundle:
    """Subclasses are frozen dataclasses. Each field is a contiguous `Annotated[np.ndarray, dtype, ndim]`."""

    def __post_init__(self) -> None:
        bundle: type = type(self)
        words: list[int] = []  # each field's address, then its shape
        for name, (dtype, ndim, _) in _layout(bundle).items():
            array = getattr(self, name)
            if array.dtype != dtype or array.ndim != ndim or not array.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous array of {dtype} with {ndim} dimensions.")
            words.append(_address(array))
            words += array.shape
        table = np.array(words, np.uint64)
        vars(self).update(_table=table, _address=_address(table), _numba_type_=bundle_type(bundle))

    def __reduce__(self) -> tuple[type, tuple]:
        # A copy must not point into the original.
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))


def _address(array: np.ndarray) -> int:
    if array.dtype.names or not array.flags.writeable:
        return array.ctypes.data
    return ctypes.addressof(_view_from(array))  # several times faster


@functools.cache
def _layout(bundle: Any) -> dict[str, tuple[np.dtype, int, int]]:
    """Return each field's dtype, number of dimensions and place in the table."""
    layout, place = {}, 0
    for field in dataclasses.fields(bundle):
        dtype, ndim = field.type.__metadata__  # type: ignore[union-attr]
        layout[field.name] = np.dtype(dtype), ndim, place
        place += 1 + ndim
    return layout


class _BundleType(types.Type):
    def __init__(self, bundle: type) -> None:
        self.bundle = bundle
        super().__init__(f"{bundle.__module__}.{bundle.__name__}")


@functools.cache
def bundle_type(bundle: type) -> types.Type:
    """Return Numba's type for a subclass of `Bundle`."""
    return _BundleType(bundle)


class _View(types.Type):
    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"view({dtype}, {ndim})")

    def can_convert_to(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if other == types.Array(self.dtype, self.ndim, "C") else None


@register_model(_BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@register_model(_View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _View) -> None:
        data = manager.lookup(kind.dtype).get_data_type().as_pointer()
        super().__init__(manager, kind, ir.LiteralStructType([data] + [_WORD] * kind.ndim))


@unbox(_BundleType)
def _unbox_bundle(kind: _BundleType, bundle: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(bundle, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(c.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> _View | None:
        field = _layout(kind.bundle).get(name)
        return None if field is None else _View(numba.from_dtype(field[0]), field[1])


@lower_getattr_generic(_BundleType)
def _field(context: Any, builder: Any, kind: _BundleType, table: Any, name: str) -> Any:
    dtype, ndim, place = _layout(kind.bundle)[name]
    view = context.get_value_type(_View(numba.from_dtype(dtype), ndim))
    loaded = builder.load(builder.bitcast(builder.gep(table, [_WORD(place)]), view.as_pointer()))
    # The table never changes, so no store to an array makes it worth reading again.
    loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
    return loaded


def _indexed(view: Any, index: Any) -> tuple[types.Type, types.Type] | None:
    """Return the types of `view[index]` and of its index."""
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not isinstance(view, _View) or not all(isinstance(part, types.Integer) for part in parts):
        return None
    result = view.dtype if len(parts) == view.ndim else _View(view.dtype, view.ndim - len(parts))
    return result, types.UniTuple(types.intp, len(parts)) if len(parts) > 1 else types.intp


def _locate(context: Any, builder: Any, signature: Any, view: Any, index: Any) -> tuple[Any, list[Any]]:
    """Return the address of `view[index]`, and its shape."""
    data, *shape = cgutils.unpack_tuple(builder, view, 1 + signature.args[0].ndim)
    parts = [index] if signature.args[1] == types.intp else cgutils.unpack_tuple(builder, index)
    for part, size in zip(parts, shape, strict=False) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, part, size)
    offset = parts[0]
    for axis in range(1, len(shape)):
        offset = builder.mul(offset, shape[axis])
        offset = builder.add(offset, parts[axis]) if axis < len(parts) else offset
    return builder.gep(data, [offset], inbounds=True), shape[len(parts) :]


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda view, index: (found := _indexed(view, index)) and found[0](view, found[1])


@lower_builtin(operator.getitem, _View, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, shape = _locate(context, builder, signature, *values)
    if shape:
        return cgutils.make_anonymous_struct(builder, [pointer, *shape])
    return context.unpack_value(builder, signature.return_type, pointer)


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda view, index, _: (found := _indexed(view, index)) and types.void(view, found[1], view.dtype)


@lower_builtin(operator.setitem, _View, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, shape = _locate(context, builder, signature, *values[:2])
    assert not shape, "only single elements can be assigned"
    context.pack_value(builder, signature.args[2], values[2], pointer)
    return context.get_dummy_value()


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda view: types.intp(view) if isinstance(view, _View) else None


@lower_builtin(len, _View)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_cast(_View, types.Array)
def _as_array(context: Any, builder: Any, source: _View, target: Any, view: Any) -> Any:
    data, *shape = cgutils.unpack_tuple(builder, view, 1 + source.ndim)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(source.dtype)))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    array = context.make_array(target)(context, builder)
    return populate_array(array, data, shape, strides, strides[-1], meminfo=None)._getvalue()
