"""The type behind `journal.watched`, for numba. With it, the transitions keep a journal without knowing of it."""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, make_attribute_wrapper, models, overload, register_model

from ftis.runtime.arrays import LINE_BYTES
from ftis.runtime.journal import mark

_INLINE = {"jit_options": {"forceinline": True, "_nrt": False}, "strict": False}


class _Watched(types.Type):
    def __init__(self, values: Any, marks: Any) -> None:
        self.members = [("values", values), ("marks", marks), ("first_line", types.intp)]
        super().__init__(f"watched {values}")


register_model(_Watched)(lambda manager, kind: models.StructModel(manager, kind, kind.members))
for _name in ("values", "marks", "first_line"):
    make_attribute_wrapper(_Watched, _name, _name)


@intrinsic
def watched(_: Any, values: Any, marks: Any, first_line: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        own.values, own.marks, own.first_line = arguments
        return own._getvalue()

    return _Watched(values, marks)(values, marks, types.intp), generate


@overload(len, **_INLINE)
def _length(array: Any) -> Any:
    return (lambda array: len(array.values)) if isinstance(array, _Watched) else None


@overload(operator.getitem, **_INLINE)
def _read(array: Any, index: Any) -> Any:
    return (lambda array, index: array.values[index]) if isinstance(array, _Watched) else None


@overload(operator.setitem, **_INLINE)
def _write(array: Any, index: Any, value: Any) -> Any:
    if not isinstance(array, _Watched):
        return None
    shift = (8 * LINE_BYTES // array.members[0][1].dtype.bitwidth).bit_length() - 1

    def write(array: Any, index: int, value: Any) -> None:
        array.values[index] = value
        mark(array.marks, array.first_line + (index >> shift))

    return write
