"""Every public name is a promise. To add one, run this file and commit ``public_api.txt``."""

import argparse
import dataclasses
import functools
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import resolvex_ops as rx
import resolvex_ops.mpi

PINNED = Path(__file__).with_name("public_api.txt")


def signature(function):
    """Names, kinds and defaults. Annotations print differently from one version to the next."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    return str(inspect.Signature(parameters))


def members(name, cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    is_returned_only = any(field.startswith("_") for field in fields)
    is_built_by_users = "resolvex_ops" in getattr(cls.__init__, "__module__", "")
    yield name + (signature(cls.__init__) if is_built_by_users and not is_returned_only else "")
    ours = [base for base in cls.__mro__ if base.__module__.startswith("resolvex_ops")]
    for member in sorted({*fields, *(each for base in ours for each in vars(base))}):
        if not member.startswith("_"):
            value = inspect.getattr_static(cls, member, None)
            is_method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
            yield f"{name}.{member}" + (signature(getattr(cls, member)) if is_method else "")


def commands():
    subparsers = argparse.ArgumentParser().add_subparsers()
    for command in sorted(path.stem for path in Path(rx.__file__).parent.glob("cli/[!_]*.py")):
        importlib.import_module(f"resolvex_ops.cli.{command}").add_parser(subparsers)
        for action in subparsers.choices[command]._actions:
            yield f"resolvex {command} {' '.join(action.option_strings) or action.metavar}"


@functools.cache
def surface():
    lines = []
    for prefix, module in (("", rx), ("plot.", rx.plot), ("mpi.", rx.mpi)):
        for name in sorted(module.__all__):
            value = getattr(module, name)
            if inspect.isclass(value):
                lines += members(prefix + name, value)
            elif callable(value):
                lines.append(prefix + name + signature(value))
    return [*lines, *commands()]


def test_the_public_surface_is_the_pinned_one():
    assert surface() == PINNED.read_text("utf-8").splitlines()


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, resolvex_ops; sys.exit('pylops' in sys.modules or 'numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", "utf-8")
