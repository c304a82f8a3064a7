"""Distributionally robust chance-constrained DC optimal power flow for pandapower."""

from pp_drcc import networks, plotting
from pp_drcc.exceptions import InfeasibleError, SolverError
from pp_drcc.run import run_drcc_opf
from pp_drcc.studies.ac_check import check_ac
from pp_drcc.studies.calibration import calibrate
from pp_drcc.studies.comparison import compare
from pp_drcc.studies.evaluation import evaluate
from pp_drcc.studies.hosting import hosting_capacity
from pp_drcc.studies.study import load_study, run_study
from pp_drcc.uncertainty.ambiguity import AmbiguitySet
from pp_drcc.uncertainty.conditional import ConditionalErrors
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.modes import estimate_mode_region, estimate_modes
from pp_drcc.uncertainty.moment_bounds import estimate_moment_bounds
from pp_drcc.uncertainty.moment_sets import Gaussian, Moments
from pp_drcc.uncertainty.reading import read_errors, read_history
from pp_drcc.uncertainty.regions import Box, Ellipsoid
from pp_drcc.uncertainty.sample_sets import Scenarios, Wasserstein
from pp_drcc.uncertainty.uncertain_moments import UncertainMoments
from pp_drcc.uncertainty.unimodal import Unimodal
from pp_drcc.uncertainty.unimodality import check_unimodality
from pp_drcc.validation import InputError

__all__ = [
    "AmbiguitySet",
    "Box",
    "ConditionalErrors",
    "Ellipsoid",
    "ForecastErrors",
    "Gaussian",
    "InfeasibleError",
    "InputError",
    "Moments",
    "Scenarios",
    "SolverError",
    "UncertainMoments",
    "Unimodal",
    "Wasserstein",
    "calibrate",
    "check_ac",
    "check_unimodality",
    "compare",
    "estimate_mode_region",
    "estimate_modes",
    "estimate_moment_bounds",
    "evaluate",
    "hosting_capacity",
    "load_study",
    "networks",
    "plotting",
    "read_errors",
    "read_history",
    "run_drcc_opf",
    "run_study",
]
