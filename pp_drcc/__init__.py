"""Distributionally robust chance-constrained DC optimal power flow for pandapower."""

import importlib as _importlib
import typing as _typing
from importlib import metadata as _metadata

from pp_drcc import networks
from pp_drcc.adapter.set_points import apply_dispatch
from pp_drcc.assessment.backtesting import backtest
from pp_drcc.assessment.evaluation import Evaluation, evaluate
from pp_drcc.exceptions import InfeasibleError, SolverError
from pp_drcc.networks.plants import add_plants
from pp_drcc.run import run_drcc_opf
from pp_drcc.summary import Summary
from pp_drcc.uncertainty.adaptive import AdaptiveErrors
from pp_drcc.uncertainty.conditional import ConditionalErrors
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.estimation.modes import estimate_mode_region, estimate_modes
from pp_drcc.uncertainty.estimation.moment_bounds import estimate_moment_bounds
from pp_drcc.uncertainty.estimation.unimodality import check_unimodality
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet
from pp_drcc.uncertainty.sets.moment_sets import Gaussian, Moments
from pp_drcc.uncertainty.sets.regions import Box, Ellipsoid
from pp_drcc.uncertainty.sets.sample_sets import Scenarios, Wasserstein
from pp_drcc.uncertainty.sets.uncertain_moments import UncertainMoments
from pp_drcc.uncertainty.sets.unimodal import Unimodal
from pp_drcc.validation import InputError

if _typing.TYPE_CHECKING:
    from pp_drcc import plotting
    from pp_drcc.assessment.ac_check import AcCheck, check_ac
    from pp_drcc.assessment.calibration import Calibration, calibrate
    from pp_drcc.assessment.comparison import compare
    from pp_drcc.files.histories import read_errors, read_history
    from pp_drcc.files.nets import read_net
    from pp_drcc.studies.hosting import HostingCapacity, hosting_capacity
    from pp_drcc.studies.hosting_table import hosting_capacities
    from pp_drcc.studies.study import Study, load_study, run_study

    __version__: str

# These load on first use, which halves the time of the import.
_LATE = {
    "AcCheck": "pp_drcc.assessment.ac_check",
    "Calibration": "pp_drcc.assessment.calibration",
    "HostingCapacity": "pp_drcc.studies.hosting",
    "Study": "pp_drcc.studies.study",
    "check_ac": "pp_drcc.assessment.ac_check",
    "calibrate": "pp_drcc.assessment.calibration",
    "compare": "pp_drcc.assessment.comparison",
    "hosting_capacities": "pp_drcc.studies.hosting_table",
    "hosting_capacity": "pp_drcc.studies.hosting",
    "load_study": "pp_drcc.studies.study",
    "run_study": "pp_drcc.studies.study",
    "read_errors": "pp_drcc.files.histories",
    "read_history": "pp_drcc.files.histories",
    "read_net": "pp_drcc.files.nets",
}

__all__ = [
    "AcCheck",
    "AdaptiveErrors",
    "AmbiguitySet",
    "Box",
    "Calibration",
    "ConditionalErrors",
    "Ellipsoid",
    "Evaluation",
    "ForecastErrors",
    "Gaussian",
    "HostingCapacity",
    "InfeasibleError",
    "InputError",
    "Moments",
    "Scenarios",
    "SolverError",
    "Study",
    "Summary",
    "UncertainMoments",
    "Unimodal",
    "Wasserstein",
    "add_plants",
    "apply_dispatch",
    "backtest",
    "calibrate",
    "check_ac",
    "check_unimodality",
    "compare",
    "estimate_mode_region",
    "estimate_modes",
    "estimate_moment_bounds",
    "evaluate",
    "hosting_capacities",
    "hosting_capacity",
    "load_study",
    "networks",
    "plotting",
    "read_errors",
    "read_history",
    "read_net",
    "run_drcc_opf",
    "run_study",
]


def __getattr__(name: str) -> _typing.Any:
    if name == "__version__":
        return _metadata.version("pp-drcc")
    if name == "plotting":
        return _importlib.import_module("pp_drcc.plotting")
    if name in _LATE:
        return getattr(_importlib.import_module(_LATE[name]), name)
    raise AttributeError(f"module 'pp_drcc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
