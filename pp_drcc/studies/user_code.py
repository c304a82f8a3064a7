"""How far the code that a study's inputs lead to can be followed without running it."""

from __future__ import annotations

import dis
import functools
import hashlib
import importlib
import importlib.util
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

# These reach code by a name that is known only when they run.
_DYNAMIC_GLOBALS = {"eval", "exec", "globals", "__import__"}
_DYNAMIC_CALLS = {"import_module", "run_path", "run_module", "exec_module"}
_DYNAMIC_ON_MODULES = {"getattr", "vars", "__dict__", "attrgetter", "methodcaller"}
_OWN_STACK = {"pp_drcc", "pandapower", "numpy", "pandas", "scipy"}


class ReachedCode:
    """A member of one of the user's modules counts as used once any of their functions mentions its name."""

    def __init__(self) -> None:
        self.packages: set[str] = set()
        self.unseen: set[str] = set()
        """Why code may run that no fingerprint covers."""
        self.begin_value()

    def begin_value(self) -> None:
        self._modules: dict[str, ModuleType] = {}
        self._names: set[str] = set()
        self.members: set[tuple[str, str]] = set()
        """The module and name of each that `new_members` has given."""

    def add_module(self, module: ModuleType) -> None:
        if is_library(module.__name__):
            self.packages.add(module.__name__.partition(".")[0])
        else:
            self._modules[module.__name__] = module

    def add_function(self, function: FunctionType) -> None:
        steps = list(instructions(function.__code__))
        names = {step.argval for step in steps if isinstance(step.argval, str)}
        self._names |= names
        dynamic = (_DYNAMIC_GLOBALS & names_loaded(function, "GLOBAL", "NAME")) | (_DYNAMIC_CALLS & names)
        if {"sys", "modules"} <= names:
            dynamic.add("sys.modules")
        self.unseen |= {f"{function.__qualname__} uses {name}" for name in dynamic}
        steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                self._add_import(function, "." * level.argval + step.argval, members.argval or ())

    def _add_import(self, function: FunctionType, name: str, members: tuple[str, ...]) -> None:
        try:
            name = importlib.util.resolve_name(name, function.__globals__.get("__package__"))
            package = name.partition(".")[0]
            if is_library(package):
                self.packages.add(package)
                return
            self.add_module(__import__(name, fromlist=members))
        except Exception as error:  # The function may guard it, or run only on a cluster that has it.
            self.unseen.add(f"{function.__qualname__} imports {name}, which fails ({type(error).__name__})")

    def new_members(self) -> list[tuple[str, str, Any]]:
        found = []
        for name, module in sorted(self._modules.items()):
            self.unseen |= {f"{name} may be read with {each}" for each in _DYNAMIC_ON_MODULES & self._names}
            if str(getattr(module, "__file__", "")).endswith((".so", ".pyd")):
                self.unseen.add(f"{name} is compiled")
            for member in sorted(self._names & vars(module).keys()):
                if (name, member) not in self.members and not member.startswith("__"):
                    self.members.add((name, member))
                    found.append((name, member, vars(module)[member]))
        return found

    def installed(self) -> dict[str, str]:
        """A digest of the sources of each package that was met, which may well be the user's own."""
        others = self.packages - _OWN_STACK - sys.stdlib_module_names - {""}
        return {package: _source_digest(package) for package in sorted(others)}


def _source_digest(package: str) -> str:
    digest = hashlib.sha256()
    if path := _location(package):
        for file in sorted(path.parent.rglob("*.py")) if path.name == "__init__.py" else [path]:
            digest.update(file.read_bytes() if file.is_file() else b"")
    return digest.hexdigest()


def captured_values(function: FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]


def global_values(function: FunctionType) -> dict[str, Any]:
    names = sorted(names_loaded(function, "GLOBAL", "NAME"))
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def names_loaded(function: FunctionType, *kinds: str) -> set[str]:
    loads = {f"LOAD_{kind}" for kind in kinds}
    return {step.argval for step in instructions(function.__code__) if step.opname in loads}


def _is_filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)


def is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package == "pp_drcc" or package in sys.builtin_module_names:
        return True
    path = None if package in ("", "__main__") else _location(module or "")
    return path is not None and _is_installed(path)


def _location(module: str) -> Path | None:
    """Where a module is, without importing it."""
    if module in sys.modules:
        file = getattr(sys.modules[module], "__file__", None)
    else:
        spec = None if "." in module else importlib.util.find_spec(module)
        file = spec.origin if spec and spec.has_location else None
    return None if file is None else Path(file)


@functools.cache
def _is_installed(path: Path) -> bool:
    is_standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    return is_standard or bool({"site-packages", "dist-packages"} & {*path.parts})
