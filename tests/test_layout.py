"""Data flows one way, and imports follow it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pp_drcc

PACKAGE = Path(pp_drcc.__file__).parent
# Each part may import those before it, as docs/architecture.md says.
LAYERS = [
    *("validation", "progress", "exceptions", "uncertainty", "core", "adapter"),
    *(
        "keywords",
        "options",
        "summary",
        "run",
        "networks",
        "files",
        "assessment",
        "studies",
        "plotting",
        "cli",
    ),
]
FORBIDDEN = {
    "validation": {"pandapower", "cvxpy"},
    "uncertainty": {"pandapower", "cvxpy"},
    "core": {"pandapower"},
}


def imports(part):
    path = PACKAGE / part
    for file in path.rglob("*.py") if path.is_dir() else [path.with_suffix(".py")]:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_part_has_a_layer():
    parts = {
        each.stem for each in PACKAGE.iterdir() if each.suffix == ".py" or (each / "__init__.py").exists()
    }
    assert parts - {"__init__", "__main__"} == set(LAYERS)


@pytest.mark.parametrize("part", LAYERS)
def test_imports_point_one_way(part):
    names = {tuple(name.split(".")) for name in imports(part)}
    assert names
    assert {name[1] for name in names if name[0] == "pp_drcc"} <= set(LAYERS[: LAYERS.index(part) + 1])
    assert not {name[0] for name in names} & FORBIDDEN.get(part, set())


def test_importing_loads_nothing_that_only_some_users_need():
    code = "import sys, pandapower, cvxpy; a = set(sys.modules); import pp_drcc; print(*set(sys.modules) - a)"
    added = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    late = {
        "casadi",
        "python_calamine",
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
