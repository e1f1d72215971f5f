"""``python -m resolvex_ops.cli``, for launchers such as ``mpiexec``."""

from . import main

raise SystemExit(main())
