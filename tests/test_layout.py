"""Data flows one way, and imports follow it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pp_drcc

PACKAGE = Path(pp_drcc.__file__).parent
BASE = {"pp_drcc.validation", "pp_drcc.progress", "pp_drcc.uncertainty"}
OWN_IMPORTS = {
    "validation.py": set(),
    "progress.py": set(),
    "uncertainty": BASE,
    "core": BASE | {"pp_drcc.core"},
    "adapter": BASE | {"pp_drcc.core", "pp_drcc.adapter", "pp_drcc.exceptions"},
    "options.py": BASE | {"pp_drcc.core", "pp_drcc.adapter"},
    "run.py": BASE
    | {f"pp_drcc.{part}" for part in ("core", "adapter", "exceptions", "keywords", "options", "summary")},
}
FORBIDDEN = {
    "validation.py": {"pandapower", "cvxpy"},
    "uncertainty": {"pandapower", "cvxpy"},
    "core": {"pandapower"},
}


def imports(part):
    path = PACKAGE / part
    for file in [path] if path.is_file() else path.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", OWN_IMPORTS)
def test_imports_point_one_way(part):
    names = {tuple(name.split(".")) for name in imports(part)}
    assert names
    assert {".".join(name[:2]) for name in names if name[0] == "pp_drcc"} <= OWN_IMPORTS[part]
    assert not {name[0] for name in names} & FORBIDDEN.get(part, set())


def test_importing_loads_nothing_that_only_some_users_need():
    code = "import sys, pandapower, cvxpy; a = set(sys.modules); import pp_drcc; print(*set(sys.modules) - a)"
    added = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    late = {
        "casadi",
        "matplotlib",
        "openpyxl",
        "dask",
        "distributed",
        "joblib",
        "diptest",
        "charset_normalizer",
    }
    assert "pp_drcc.run" in added
    assert not late & {name.partition(".")[0] for name in added}
