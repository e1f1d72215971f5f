"""Matrix-free operators and solvers on PyLops, with resolution and error bars.

The public names are those in ``__init__.pyi``. They load on first use, since importing PyLops
takes seconds that ``resolvex --help`` should not spend.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
