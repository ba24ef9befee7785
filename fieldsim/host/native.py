"""Calling the C kernels of the filter and the fit."""

import ctypes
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
