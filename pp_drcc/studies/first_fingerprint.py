"""The fingerprints of pp_drcc 0.1.0, so that the folders that it began can be resumed.

They hold the modules and fields that our classes had then, and the version of pandapower that made the net.
"""

from __future__ import annotations

import copyreg
import dataclasses
import hashlib
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from pandapower import pandapowerNet

from pp_drcc.studies.fingerprint import (
    CONDITIONAL_STATE,
    Fingerprinter,
    given_fields,
    is_net_input,
    pickled_parts,
)
from pp_drcc.studies.user_code import captured_values, global_values, is_library, names_loaded
from pp_drcc.uncertainty.conditional import ConditionalErrors

_MEMBERS = {
    "exceptions": "InfeasibleError SolverError",
    "networks": "case30_wind case_ieee30_wind",
    "rts": "RtsGmlc rts_gmlc",
    "run": "run_drcc_opf",
    "studies.ac_check": "check_ac",
    "studies.calibration": "calibrate",
    "studies.comparison": "compare",
    "studies.evaluation": "evaluate",
    "studies.hosting": "hosting_capacity",
    "uncertainty.ambiguity": "AmbiguitySet",
    "uncertainty.conditional": "ConditionalErrors _Split",
    "uncertainty.errors": "ForecastErrors",
    "uncertainty.modes": "estimate_mode_region estimate_modes",
    "uncertainty.moment_bounds": "estimate_moment_bounds",
    "uncertainty.moment_sets": "FactorSet Gaussian Moments",
    "uncertainty.possible_modes": "_InBox _InEllipsoid",
    "uncertainty.reading.history": "read_errors read_history",
    "uncertainty.regions": "Box Ellipsoid",
    "uncertainty.sample_sets": "Scenarios Wasserstein",
    "uncertainty.synthetic": "synthetic_errors",
    "uncertainty.uncertain_moments": "UncertainMoments _Drifting",
    "uncertainty.unimodal": "Unimodal _ClosedForm _ModeRegions",
    "uncertainty.unimodality": "check_unimodality",
}
_MODULES = {name: f"pp_drcc.{module}" for module, names in _MEMBERS.items() for name in names.split()}
_FIELDS = {
    "Box": "lower upper",
    "Ellipsoid": "center shape",
    "ForecastErrors": "elements mean_mw covariance samples",
    "Gaussian": "",
    "Moments": "",
    "RtsGmlc": "net profiles wind_forecast wind_actual",
    "Scenarios": "confidence",
    "UncertainMoments": "base confidence mean covariance",
    "Unimodal": "mode alpha",
    "Wasserstein": "radius_mw",
    "_ClosedForm": "mode alpha",
    "_Drifting": "base widest mean",
    "_ModeRegions": "parts alpha",
    "_Split": "direction threshold below above",
}
_MOST_PATCHES = 15


class FirstFingerprinter(Fingerprinter):
    """`covered` holds the members of the user's modules that these fingerprints reach."""

    def __init__(self) -> None:
        super().__init__()
        self.covered: set[tuple[str, str]] = set()

    def of(self, value: Any) -> str:
        return self.digest(value).hex()

    def of_net_by_version(self, net: pandapowerNet) -> Iterator[tuple[str, str]]:
        """The net's fingerprint as each release of pandapower 3 up to its own would have stamped it."""
        own = str(net.get("version"))
        yield own, self.of(net)
        minor = int(own.split(".")[1]) if own.startswith("3.") else -1
        parts = {key: self.digest((key, value), (id(net),)) for key, value in self.net_parts(net)}
        formats = [net.get("format_version"), *(f"3.{each}.0" for each in range(minor + 1))]
        for version in (f"3.{each}.{patch}" for each in range(minor + 1) for patch in range(_MOST_PATCHES)):
            for stamp in formats:
                stamps = {"version": version, "format_version": stamp}
                stamped = parts | {key: self.digest((key, each)) for key, each in stamps.items()}
                yield version, hashlib.sha256(b"".join([b"pandapowerNet", *stamped.values()])).hexdigest()

    def net_parts(self, net: pandapowerNet) -> list[Any]:
        return [(key, net[key]) for key in sorted(net) if is_net_input(key)]

    def library_name(self, value: Any) -> list[Any]:
        module, name = value.__module__, value.__qualname__
        is_ours = (module or "").startswith("pp_drcc.")
        return [_MODULES.get(name.partition(".")[0], module) if is_ours else module, name]

    def function_parts(self, function: FunctionType) -> list[Any]:
        captured, used = captured_values(function), global_values(function)
        attributes = sorted(names_loaded(function, "ATTR", "METHOD"))
        modules = [each for each in (*captured, *used.values()) if isinstance(each, ModuleType)]
        own = [module for module in modules if not is_library(module.__name__)]
        members = [(module, name) for module in own for name in attributes if name in vars(module)]
        self.covered |= {(module.__name__, name) for module, name in members}
        reached = [(name, vars(module)[name]) for module, name in members]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, captured, used, reached]

    def object_parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is ConditionalErrors:
            state = {name: getattr(value, name) for name in CONDITIONAL_STATE}
            return [vars(copyreg)["__newobj__"], (kind,), state, None, None]
        if dataclasses.is_dataclass(value) and is_library(kind.__module__):
            names = [each.name for each in dataclasses.fields(value)]
            if kind.__module__.startswith("pp_drcc.") and kind.__name__ in _FIELDS:
                names = list(dict.fromkeys([*_FIELDS[kind.__name__].split(), *given_fields(value)]))
            return [kind, *(getattr(value, name) for name in names)]
        if callable(value) and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        return pickled_parts(value)
