"""One reader for every kind of net file."""

from __future__ import annotations

import json
import os
import warnings
from pathlib import Path
from typing import Any

import pandapower as pp

from pp_drcc.adapter.costs import points_from_text
from pp_drcc.files.nets.matpower.case import Case
from pp_drcc.files.nets.matpower.conversion import to_net
from pp_drcc.files.nets.matpower.differences import differences
from pp_drcc.files.nets.matpower.script import read_fields
from pp_drcc.validation import InputError, import_extra


def read_net(path: str | os.PathLike[str]) -> pp.pandapowerNet:
    """Read a pandapower net (.json, .xlsx) or a MATPOWER case (.m, .mat).

    A MATPOWER case becomes the grid that the file describes, in AC as in DC, with a warning for whatever a
    net cannot hold. A .m file is never run. pandapower rebuilds Python objects from its own two formats, so
    read only those that you trust.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{file} is not a file.")
    if file.suffix.lower() not in _READERS:
        raise InputError(
            f"A net must be a pandapower .json or .xlsx file, or a MATPOWER .m or .mat, not {file.name}."
        )
    notes: list[str] = []
    try:
        net = _READERS[file.suffix.lower()](file, notes)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ImportError, PermissionError, MemoryError):
        raise
    except Exception as error:  # The libraries fail on a damaged file in every possible way.
        raise InputError(f"{file} cannot be read as a net ({type(error).__name__}: {error}).") from error
    for note in notes:
        warnings.warn(f"{file}: {note}", stacklevel=2)
    return net


def _text(file: Path, notes: list[str]) -> str:
    content = file.read_bytes()
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        notes.append("This is not Unicode and was read as cp1252; check its names.")
        return content.decode("cp1252", errors="replace")


def _from_json(file: Path, notes: list[str]) -> pp.pandapowerNet:
    net = pp.from_json_string(_text(file, notes), convert=True)
    if not isinstance(net, pp.pandapowerNet):
        raise InputError("This is JSON, but not a net. Write one with pandapower.to_json.")
    return net


def _from_workbook(file: Path, notes: list[str]) -> pp.pandapowerNet:
    workbook = import_extra("openpyxl", "excel").load_workbook(file, read_only=True)
    sheets = workbook.sheetnames
    workbook.close()
    if not {"parameters", "bus"} <= set(sheets):
        raise InputError("This is a workbook, but not a net. Write one with pandapower.to_excel.")
    net = pp.from_excel(str(file))
    net.pwl_cost["points"] = net.pwl_cost.points.map(points_from_text)
    return net


def _from_script(file: Path, notes: list[str]) -> pp.pandapowerNet:
    return _from_fields(read_fields(_text(file, notes)), notes)


def _from_mat(file: Path, notes: list[str]) -> pp.pandapowerNet:
    from scipy.io import loadmat

    try:
        variables = loadmat(file, simplify_cells=True)
    except NotImplementedError:
        raise InputError("MATLAB's format 7.3 cannot be read. Save it with the option -v7.") from None
    cases = {name: each for name, each in variables.items() if isinstance(each, dict) and "bus" in each}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"This holds several cases ({', '.join(cases)}). Name the one to read mpc.")
    return _from_fields(cases.get("mpc") or next(iter(cases.values()), variables), notes)


def _from_fields(fields: dict[str, Any], notes: list[str]) -> pp.pandapowerNet:
    case = Case.from_fields(fields)
    notes += differences(case)
    return to_net(case)


_READERS = {".json": _from_json, ".xlsx": _from_workbook, ".m": _from_script, ".mat": _from_mat}
