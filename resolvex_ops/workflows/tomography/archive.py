"""A tomogram's record as an archive, from which its samples can be drawn again.

Each object is ``{"type": name, "fields": {...}}``, and only the types listed here are ever built.
Their names and fields are the file format, which the folders in ``tests/fixtures`` pin.
"""

import inspect
from pathlib import Path
from typing import Any

import scipy.sparse

from ...core.archive import read_archive, write_archive
from ...core.errors import Caution, InputError
from ...core.grid import Grid
from ...io.picks import Picks
from ...operators.covariances import Matern
from ...optimize.bounds import SoftBounds
from ..profile import Profile
from .domain import Domain
from .ground import Ground
from .layers import Layers
from .prior import Posterior, Prior, Term
from .record import Marks, Site, TomogramRecord, site_of
from .scatter import FieldAccount, LayeredAccount, Scatter
from .stretching import StretchedScatter
from .survey import Survey

_CLASSES = (
    *(Site, Marks, Survey, Ground, Profile, Domain, Grid, Picks, SoftBounds),
    *(Scatter, FieldAccount, LayeredAccount, Layers, Posterior, Prior, Term, Matern),
    StretchedScatter,
)
_BUILDERS: dict[str, Any] = {each.__name__: each for each in _CLASSES} | {
    "Caution": lambda text: Caution(text),
    "tuple": lambda items: tuple(items),
    "slice": lambda start, stop: slice(start, stop),
    "sparse": lambda parts, shape: scipy.sparse.csr_array(tuple(parts), tuple(shape)),
}
_OPERATORS = "rays", "result", "appraisal"


def write_record(path: Path, record: TomogramRecord) -> None:
    """All but its operators, and the paths of its inputs."""
    fields = {name: getattr(record, name) for name in _names(type(record), *_OPERATORS, "_site")}
    site = site_of(record)._replace(inputs=())
    write_archive(path, "tomogram", _plain(fields | {"site": site}), compress=True)


def read_record(path: Path) -> dict[str, Any]:
    """Those fields by name."""
    content = read_archive(path, "tomogram")
    try:
        return _built(content)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or from a later resolvex-ops ({error!r}); use another copy, or "
            "upgrade"
        ) from error


def _names(kind: type, *left_out: str) -> list[str]:
    kind = TomogramRecord if issubclass(kind, TomogramRecord) else kind
    return [name for name in inspect.signature(kind).parameters if name not in left_out]


def _plain(value: Any) -> Any:
    def typed(name: str, **fields: Any) -> dict[str, Any]:
        return {"type": name, "fields": _plain(fields)}

    if (kind := type(value)) in _CLASSES:
        fields = {name: getattr(value, name) for name in _names(kind)}
        return {"type": kind.__name__, "fields": _plain(fields)}
    if scipy.sparse.issparse(value):
        rows = value.tocsr()
        return typed("sparse", parts=[rows.data, rows.indices, rows.indptr], shape=[*rows.shape])
    match value:
        case Caution():
            return typed("Caution", text=str(value))
        case slice():
            return typed("slice", start=value.start, stop=value.stop)
        case tuple() if kind is tuple:
            return typed("tuple", items=list(value))
        case tuple():
            raise TypeError(f"{kind.__name__} is not among the classes that are saved")
        case list():
            return [_plain(item) for item in value]
        case dict():
            return {name: _plain(item) for name, item in value.items()}
    return value


def _built(node: Any) -> Any:
    if isinstance(node, list):
        return [_built(item) for item in node]
    if not isinstance(node, dict):
        return node
    if node.keys() != {"type", "fields"}:
        return {name: _built(item) for name, item in node.items()}
    built = _BUILDERS[node["type"]](**_built(node["fields"]))
    if scipy.sparse.issparse(built):
        built.check_format()  # SciPy's products trust the indices.
    return built
