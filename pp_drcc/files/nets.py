"""Nets from pandapower and MATPOWER files."""

from __future__ import annotations

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from pp_drcc.validation import InputError, import_extra


def load_net(path: Path) -> pp.pandapowerNet:
    kind = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"NET {path} is not a file.")
    if kind not in (".json", ".m", ".mat"):
        raise InputError(
            f"NET must be a pandapower .json file or a MATPOWER .m or .mat file, not {path.name}."
        )
    try:
        net = pp.from_json_string(_text(path), convert=True) if kind == ".json" else _from_matpower(path)
    except (InputError, ImportError, OSError):
        raise
    except Exception as error:  # The converters fail on a damaged file in every possible way.
        raise InputError(f"{path} cannot be read as a net ({type(error).__name__}: {error}).") from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{path} is JSON, but not a net. Write one with pandapower.to_json.")
    return net


def _text(path: Path) -> str:
    content = path.read_bytes()
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        warnings.warn(f"{path} is not Unicode and was read as cp1252; check its names.", stacklevel=1)
        return content.decode("cp1252", errors="replace")


def _matpower_case(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".mat":
        from scipy.io import loadmat

        return loadmat(path, simplify_cells=True).get("mpc", {})
    parse = import_extra("matpowercaseframes.reader", "matpower").parse_file
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", "\n".join(_text(path).splitlines()))
    code = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text))
    if computed := re.search(r"mpc\.\w+\s*\(.*\)\s*=", code):
        raise InputError(
            f"{path} changes its tables in code ({computed[0]} ...). Write it out with savecase."
        )
    # The parser wants a row per line, and spaces between numbers.
    code = re.sub(r"\]\s*;?", "];", code.replace(",", " ")).replace(";", ";\n")
    case = {key: parse(key, code) for key in ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")}
    for key in ("bus_name", "gen_name"):
        case[key] = [re.split(r"'[\s,]", name)[0] for (name,) in parse(key, text) or []]
    return {key: value for key, value in case.items() if value}


def _from_matpower(path: Path) -> pp.pandapowerNet:
    """As pandapower's from_mpc, which loses the status of some branches and cannot take a baseKV of 0."""
    from pandapower.converter.pypower import from_ppc

    case = _matpower_case(path)
    if not {"baseMVA", "bus", "gen", "branch"} <= set(case):
        raise InputError(
            f"{path} is not a MATPOWER case: it needs mpc.baseMVA, mpc.bus, mpc.gen and mpc.branch."
        )
    tables = [key for key in ("bus", "gen", "branch", "gencost") if np.size(case.get(key, []))]
    ppc: dict[str, Any] = {key: np.array(case[key], dtype=float, ndmin=2) for key in tables}
    ppc["baseMVA"] = float(np.ravel(case["baseMVA"])[0])
    for key in ("bus", "gen"):
        if np.shape(case.get(f"{key}_name", [])) == (len(ppc[key]),):
            ppc[f"{key}_name"] = np.array(case[f"{key}_name"], dtype=object)
        ppc[key][:, 0] -= 1
    ppc["branch"][:, :2] -= 1
    if np.size(case.get("dcline", [])):
        warnings.warn(f"The DC lines of {path} are left out: pandapower does not convert them.", stacklevel=1)
    base_kv, status = ppc["bus"][:, 9], ppc["branch"][:, 10] > 0
    if (base_kv <= 0).any():
        warnings.warn(f"{path} has buses without baseKV. At 1 kV, MW are right but kA are not.", stacklevel=1)
        base_kv[base_kv <= 0] = 1
    net = from_ppc(ppc)
    made = net._from_ppc_lookups["branch"]
    own = (made.element_type == "impedance").to_numpy()
    net.impedance.loc[made.element[own].astype(int), "in_service"] = status[own]
    return net
