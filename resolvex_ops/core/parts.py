"""Models and data in named parts."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .errors import InputError
from .grid import Grid
from .types import Array, Shape


class Part(NamedTuple):
    """Where a part lies in the flat whole, its own shape, and its grid if it has one."""

    span: slice
    dims: Shape
    grid: Grid | None = None

    @property
    def size(self) -> int:
        return self.span.stop - self.span.start

    def of(self, whole: Array) -> Array:
        """This part's values, in its own shape."""
        return whole.ravel()[self.span].reshape(self.dims)


Parts: TypeAlias = dict[str, Part]


def laid_out(layouts: Mapping[str, Grid | Shape]) -> Parts:
    """Parts of these grids or shapes, one after another."""
    parts, start = {}, 0
    for name, layout in layouts.items():
        grid = layout if isinstance(layout, Grid) else None
        dims = grid.shape if grid else tuple(np.ravel(layout).tolist())  # type: ignore[arg-type]
        parts[name] = Part(slice(start, start := start + math.prod(dims)), dims, grid)
    return parts


def layouts_of(operator: Any, *, of_data: bool = False) -> dict[str, Grid | Shape]:
    """An operator's ``parts`` or ``data_parts``, also through multiples, products and stacks."""
    own = getattr(operator, "data_parts" if of_data else "parts", None)
    if isinstance(own, Mapping):
        return dict(own)
    size = operator.shape[0 if of_data else 1]
    # PyLops keeps the factors of multiples, products and sums in `args`, and blocks in `ops`.
    factors = [each for each in getattr(operator, "args", ()) if hasattr(each, "matvec")]
    for inner in [*factors[:: 1 if of_data else -1], *getattr(operator, "ops", ())]:
        if inner.shape[0 if of_data else 1] != size:
            break
        if found := layouts_of(inner, of_data=of_data):
            return found
    return {}


def parts_of(operator: Any, *, of_data: bool = False) -> Parts:
    """The named unknowns of an operator, or its named data sets."""
    parts, size = laid_out(layouts_of(operator, of_data=of_data)), operator.shape[1 - of_data]
    if parts and (total := sum(part.size for part in parts.values())) != size:
        raise InputError(f"the parts of Op hold {total} values, but Op has {size}")
    return parts


def part_named(parts: Parts, name: str, argument: str = "") -> Part:
    """The part of that name. ``argument`` is the one that gave the name, if any."""
    if name in parts:
        return parts[name]
    subject = f"{argument} names {name!r}, but " if argument else f"there is no part {name!r}: "
    if not parts:
        raise InputError(
            f"{subject}Op has no such names; HStack({{name: Op}}) names unknowns, and "
            "VStack({name: Op}) data sets"
        )
    raise InputError(f"{subject}the parts are {', '.join(map(repr, parts))}")


def require_names(given: Mapping[str, Any], parts: Parts, argument: str, *, every: bool) -> None:
    """Refuse a name that is no part's and, with ``every``, a part that is not named."""
    for name in given:
        part_named(parts, name, argument)
    if every and not parts:
        raise InputError(f"{argument} is an empty dict")
    if every and (missing := [repr(name) for name in parts if name not in given]):
        raise InputError(f"{argument} must name every part, but lacks {', '.join(missing)}")


def joined(
    given: Mapping[str, Any],
    parts: Parts,
    argument: str,
    flatten: Callable[[Any, Shape, str], Array],
    default: Array | None,
) -> Array:
    """One flat vector from values by name. A part that is left out keeps its ``default``."""
    require_names(given, parts, argument, every=default is None)
    pieces = [
        default[part.span]
        if default is not None and name not in given
        else flatten(given[name], part.dims, f"{argument}[{name!r}]")
        for name, part in parts.items()
    ]
    return np.concatenate(pieces) if pieces else np.array(default)
