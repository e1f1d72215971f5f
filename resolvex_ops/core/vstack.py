"""The stack that users build, from anything that serves as an operator."""

from collections.abc import Iterable

from .coerce import as_operator
from .errors import InputError
from .stack import Stack
from .types import OperatorLike


class VStack(Stack):
    """PyLops' ``VStack``, but a block of vectors reaches each operator in one call.

    Parameters
    ----------
    operators : iterable
        PyLops or SciPy operators, arrays or sparse matrices with equally many columns.
    """

    def __init__(self, operators: Iterable[OperatorLike]) -> None:
        parts = [as_operator(part, f"operators[{i}]") for i, part in enumerate(operators)]
        columns = [part.shape[1] for part in parts]
        if len(set(columns)) != 1:
            raise InputError(f"operators must all have equally many columns, but have {columns}")
        super().__init__(parts)
