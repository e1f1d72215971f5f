"""The ``resolvex`` command.

Each module here whose name has no leading underscore is a subcommand. Its
``add_parser(subparsers)`` sets ``run`` as a default, and ``run(arguments)`` returns an exit status
or None. Modules import the library inside ``run``, so that ``--help`` answers at once.
"""

import argparse
import importlib
import importlib.metadata
import io
import os
import pkgutil
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from ..core.errors import InputError, ResolvexWarning
from ._messages import INTERRUPTED, PIPE_CLOSED, REFUSED, cause, speaking_of, tell


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that lacks χ² or a file's own letters should not end a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    flags: Collection[str] = ()
    try:
        arguments = _parser().parse_args(argv)
        flags = arguments.flags
        with speaking_of(flags), _plain_warnings():
            status = arguments.run(arguments)
        sys.stdout.flush()
    except SystemExit as stop:
        if isinstance(stop.code, str):
            raise
        return stop.code or 0
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (InputError, OSError, MemoryError) as error:
        with speaking_of(flags):
            tell("error", cause(error))
        return REFUSED
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    return status or 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="resolvex",
        description="Invert traveltimes and migrate seismic data, with resolution and error bars.",
    )
    version = importlib.metadata.version("resolvex-ops")
    parser.add_argument("--version", action="version", version=f"resolvex {version}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            importlib.import_module(f"{__name__}.{module.name}").add_parser(subparsers)
    for command in subparsers.choices.values():
        command.set_defaults(flags=frozenset(re.findall(r"--[\w-]+", command.format_usage())))
    return parser


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show our warnings without the file and source line, which mean nothing in a shell."""
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, ResolvexWarning):
                tell("warning", str(message))
            else:
                show_other(message, category, *place, **more)

        warnings.simplefilter("default", ResolvexWarning)
        warnings.showwarning = show
        yield
