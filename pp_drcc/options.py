"""The options of `run_drcc_opf`, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_drcc.adapter.ac_problem import AcOptions
from pp_drcc.core.search import Settings
from pp_drcc.core.solvers.base import Deadline
from pp_drcc.core.solvers.choice import check_choice
from pp_drcc.validation import InputError, flag, import_extra, listing, number, probability, whole_number

_BY_KIND = ("epsilon_reserve", "epsilon_unit", "epsilon_branch")


@dataclass(frozen=True)
class Options:
    epsilon: float
    levels: list[float]
    """The epsilon of reserves, of unit limits and of branches."""
    joint: bool
    physical_bounds: bool
    contingencies: Any
    emergency_factor: float
    reserve_cost_factor: float
    settings: Settings
    ac: AcOptions | None = None

    @property
    def recorded(self) -> dict[str, Any]:
        """Those that res_drcc keeps."""
        return {
            "epsilon": self.epsilon,
            "joint": self.joint,
            "emergency_rating_factor": self.emergency_factor,
            "tolerance_mw": self.settings.tolerance_mw,
            **dict(zip(_BY_KIND, self.levels, strict=True)),
        } | (self.ac.recorded if self.ac else {})


def checked_options(given: Mapping[str, Any]) -> Options:
    """The ambiguity set and the contingencies are checked later, against the errors and the net.

    The time limit runs from this call.
    """
    is_ac = flag("ac", given["ac"])
    check_choice(None if is_ac else given["solver"], given["cuts"])
    epsilon = probability("epsilon", given["epsilon"], below=0.5)
    levels = [
        epsilon if given[name] is None else probability(name, given[name], below=0.5) for name in _BY_KIND
    ]
    joint, physical_bounds = (flag(name, given[name]) for name in ("joint", "physical_bounds"))
    if joint and any(given[name] is not None for name in _BY_KIND):
        raise InputError(f"joint=True shares epsilon out by itself; leave out {listing(_BY_KIND)}.")
    if (penalty := given["soft_limit_penalty"]) is not None:
        penalty = number("soft_limit_penalty", penalty, above=0)
    tolerance_mw = number("tolerance_mw", given["tolerance_mw"], above=0)
    max_iterations = whole_number("max_iterations", given["max_iterations"])
    emergency = number("emergency_rating_factor", given["emergency_rating_factor"], above=0)
    if emergency > 10:
        raise InputError(
            f"emergency_rating_factor is a multiple; for {emergency:g}%, write {emergency / 100:g}."
        )
    reserve_cost_factor = number("reserve_cost_factor", given["reserve_cost_factor"], at_least=0)
    seconds = np.inf if given["time_limit"] is None else number("time_limit", given["time_limit"], above=0)
    settings = Settings(
        given["solver"], given["cuts"], tolerance_mw, max_iterations, penalty, Deadline(seconds)
    )
    return Options(
        epsilon,
        levels,
        joint,
        physical_bounds,
        given["contingencies"],
        emergency,
        reserve_cost_factor,
        settings,
        _ac_options(given, is_ac, epsilon, levels[2]),
    )


def _ac_options(
    given: Mapping[str, Any], is_ac: bool, epsilon: float, epsilon_branch: float
) -> AcOptions | None:
    flow_limit = given["flow_limit"]
    if not isinstance(flow_limit, str) or flow_limit not in ("current", "apparent_power"):
        raise InputError(f"flow_limit must be 'current' or 'apparent_power', not {flow_limit!r}.")
    levels = {
        name: probability(name, given[name], below=0.5)
        for name in ("epsilon_voltage", "epsilon_reactive")
        if given[name] is not None
    }
    if not is_ac:
        for name in [*levels, *(["flow_limit"] if flow_limit != "current" else [])]:
            raise InputError(f"{name} means nothing in a DC power flow. Pass ac=True, or leave it out.")
        return None
    unsupported = {
        "contingencies": (
            given["contingencies"] is not None,
            "check_ac(..., contingencies=) replays outages",
        ),
        "joint=True": (given["joint"], "the summary's joint_risk bounds the risk of all limits together"),
        "solver": (str(given["solver"]).upper() not in ("NONE", "IPOPT"), "the solver is always Ipopt"),
        "cuts='soc'": (given["cuts"] == "soc", "linear cuts lead to the same optimum"),
    }
    for name, (is_given, instead) in unsupported.items():
        if is_given:
            raise InputError(f"{name} cannot be combined with ac=True. Leave it out; {instead}.")
    import_extra("casadi", "ac")
    return AcOptions(
        flow_limit, epsilon_branch, levels.get("epsilon_voltage", epsilon), levels.get("epsilon_reactive")
    )
