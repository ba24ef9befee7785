"""Calling the C kernels of the filter and the fit."""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np


def call(function: Any, *arguments: Any) -> Any:
    """Arrays and structures go by address, integers as int64, and None as a null pointer."""

    def typed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous
            return ctypes.c_void_p(value.ctypes.data)
        if isinstance(value, ctypes.Structure):
            return ctypes.byref(value)
        return None if value is None else ctypes.c_int64(value)

    return function(*map(typed, arguments))


def structure(fields: Sequence[Any]) -> ctypes.Structure:
    """A C structure of pointers and int64, which keeps its arrays alive. Nested ones lie flat."""
    assert all(each.flags.c_contiguous for each in fields if isinstance(each, np.ndarray))
    words = [each.ctypes.data if isinstance(each, np.ndarray) else each or 0 for each in fields]
    made = _of_words(len(words))(tuple(words))
    made.arrays = fields
    return made


@cache
def _of_words(count: int) -> Any:
    return type("Words", (ctypes.Structure,), {"_fields_": [("words", ctypes.c_uint64 * count)]})
