"""Decorators for kernels made of many small functions."""

from typing import Any

from numba.extending import register_jitable

from .threads import compiler

# Without numba's runtime no array can be allocated, and none is reference-counted. Counting is
# atomic, and would cost more than the work of a small function that is handed several arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}

lean_kernel = compiler(**_OPTIONS)
"""Compile a function that allocates nothing."""

inlined = register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)
"""Mark a function that allocates nothing, to be compiled into the kernels that call it."""

subroutine = register_jitable(no_cfunc_wrapper=True, **_OPTIONS)
"""The same, for a function that is large or seldom called, and so better left a call."""
