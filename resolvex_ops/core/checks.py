"""Turn what a caller passed into clean values, or refuse it by name."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .errors import InputError
from .types import Array, Shape


def inexact(dtype: DTypeLike) -> np.dtype:
    """The dtype to compute in: single precision stays single, and the rest becomes double."""
    given = np.dtype(dtype)
    if given.kind == "c":
        return np.dtype(np.complex64 if given.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if given.kind == "f" and given.itemsize <= 4 else np.float64)


def as_real_dtype(dtype: DTypeLike) -> np.dtype:
    """An operator's ``dtype=`` argument, for kernels that exist in two precisions."""
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")
    return np.dtype(dtype)


def as_array(values: ArrayLike, name: str, *, real: bool = False, finite: bool = True) -> Array:
    """A floating-point copy in C order. Masked entries become NaN."""
    values = getattr(values, "local_array", values)  # this rank's part of a DistributedArray
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but its dtype is {array.dtype}")
    if real and array.dtype.kind == "c":
        raise InputError(f"{name} must be real, but its dtype is {array.dtype}")
    array = np.array(array, dtype=inexact(array.dtype), order="C")
    if isinstance(values, np.ma.MaskedArray):
        array[np.ma.getmaskarray(values)] = np.nan
    if finite:
        require(np.isfinite(array), array, name, "it must be finite")
    return array


def require(acceptable: Array, values: Array, name: str, remedy: str) -> None:
    """Refuse ``values`` at the first entry that is not ``acceptable``."""
    if np.all(acceptable):
        return
    index = np.unravel_index(np.argmin(acceptable), np.shape(acceptable))
    place = f"[{', '.join(map(str, index))}]" if index else ""
    others = np.size(acceptable) - np.count_nonzero(acceptable) - 1
    more = f" (and {others} more like it)" if others else ""
    raise InputError(f"{name}{place} is {values[index]}{more}; {remedy}")


def flattened(array: Array, shape: Shape, name: str) -> Array:
    """Flatten an array that is flat or has ``shape``. Another layout is probably transposed."""
    size = math.prod(shape)
    if array.size != size:
        raise InputError(f"{name} has {array.size} values, but {size} are needed, flat or {shape}")
    given, wanted = ([length for length in axes if length != 1] for axes in (array.shape, shape))
    if len(given) > 1 and len(wanted) > 1 and given != wanted:
        raise InputError(f"{name} has shape {array.shape}, not {shape}; check the order of axes")
    return array.reshape(size)


def as_vector(values: ArrayLike, shape: Shape, name: str, *, real: bool = False) -> Array:
    """A flat, finite copy of flat or shaped values. One number stands for every entry."""
    array = as_array(values, name, real=real)
    return np.full(math.prod(shape), array) if array.ndim == 0 else flattened(array, shape, name)


def as_mask(values: ArrayLike, shape: Shape, name: str) -> Array:
    """A boolean array of ``shape``."""
    flags = as_vector(values, shape, name, real=True)
    require((flags == 0) | (flags == 1), flags, name, "a mask holds only True and False")
    return flags.astype(bool).reshape(shape)


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """A finite number that is at least zero, or above zero if ``positive``."""
    number = np.asarray(value)
    valid = number.ndim == 0 and number.dtype.kind in "iuf" and np.isfinite(number)
    if not valid or number < 0 or (positive and number == 0):
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")
    return float(number)


def as_count(value: Any, name: str, *, minimum: int = 0) -> int:
    """A whole number of at least ``minimum``."""
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if not whole or isinstance(value, bool) or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def as_choice(value: Any, choices: Collection[str], name: str) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
