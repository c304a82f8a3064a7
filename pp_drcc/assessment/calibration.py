"""The cheapest set and epsilon that reach a joint reliability on held-out history."""

from __future__ import annotations

import copy
import html
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.elements import SIGNS, resolve
from pp_drcc.adapter.model import check_net, read_model
from pp_drcc.adapter.omissions import omissions
from pp_drcc.assessment.comparison import TOTALS, Sets, attempt, check_options, named_sets, status_of
from pp_drcc.assessment.evaluation import evaluate
from pp_drcc.assessment.intervals import Batches
from pp_drcc.exceptions import InfeasibleError
from pp_drcc.keywords import SolveOptions, show_options
from pp_drcc.progress import advance, progress_bar
from pp_drcc.run import OPTIONS, run_drcc_opf
from pp_drcc.summary import Summary
from pp_drcc.uncertainty.errors import ForecastErrors, LocalErrors
from pp_drcc.uncertainty.given import as_errors, warn_of_doubts
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, required_samples
from pp_drcc.uncertainty.sets.moment_sets import Gaussian
from pp_drcc.uncertainty.sets.sample_sets import Wasserstein
from pp_drcc.uncertainty.sets.unimodal import Unimodal
from pp_drcc.validation import Bools, InputError, probability, whole_number

# Three shapes of margin: symmetric, skewed by the mode, and the samples' own tails.
_DEFAULT_SETS = (Gaussian(), Unimodal(), Wasserstein(0))
_LOG_EPSILONS = math.log(1e-9), math.log(0.49)
_CHOSEN_EPSILONS = ("epsilon", "epsilon_reserve", "epsilon_unit", "epsilon_branch")
_CLOSE_ENOUGH = 0.03  # Relative, in epsilon.
_COLUMNS = ("set", "epsilon", *TOTALS, "reliability", "reliability_lower", "status", "reason")


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The setting that `calibrate` chose. Use it as `run_drcc_opf(net, errors, **calibration.options)`.

    Attributes
    ----------
    name, ambiguity, epsilon
        The set, under its name in `trials`, and its epsilon.
    options
        `ambiguity`, `epsilon` and the other options with which it was calibrated.
    total_cost
        Of the solve on the whole history.
    reliability, reliability_lower
        The joint reliability on held-out history, and its one-sided lower bound at `confidence`.
    target, confidence
        As asked for.
    trials
        A row per setting tried. Its `status` is "met", "missed", "infeasible" or "failed".
    """

    name: str
    ambiguity: AmbiguitySet
    epsilon: float
    options: dict[str, Any]
    total_cost: float
    reliability: float
    reliability_lower: float
    target: float
    confidence: float
    trials: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"{self.name} at epsilon = {self.epsilon:g} is the cheapest of {len(self.trials)} settings tried "
            f"that reaches {100 * self.target:g}%\n"
            f"  total cost            {self.total_cost:,.2f}\n"
            f"  held-out reliability  {self.reliability:.2%}, at least {self.reliability_lower:.2%} "
            f"at {100 * self.confidence:g}% confidence\n"
            "This is an empirical promise: it holds as far as the future resembles this history."
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def calibrate(
    net: pandapowerNet,
    errors: ForecastErrors | pd.DataFrame,
    reliability: float = 0.99,
    *,
    confidence: float = 0.95,
    sets: Sets | None = None,
    n_folds: int = 5,
    progress: bool = True,
    **options: Unpack[SolveOptions],
) -> Calibration:
    """Find the cheapest set and epsilon whose joint reliability on held-out history reaches a target.

    The history is cut into consecutive periods, and each is replayed against a solve on the others.
    The promise is empirical, not the distributionally robust one. The net is not changed. If `sets` has
    the default set, the default setting is always tried, and nothing dearer is chosen if it is met.

    Parameters
    ----------
    net
        As in `run_drcc_opf`.
    errors
        A DataFrame of samples or a `ForecastErrors` with them, in time order.
    reliability
        The share of samples in which every limit must hold, a fraction.
    confidence
        At which the held-out reliability must exceed the target: one-sided, allowing for autocorrelation.
    sets
        A list of ambiguity sets, or a dict that names them. By default `Gaussian()`, `Unimodal()` and
        `Wasserstein(0)`.
    n_folds
        The number of periods. Each setting tried takes `n_folds + 1` solves.
    progress
        Whether to show a progress bar once the call has taken a few seconds.
    **options
        Passed to every `run_drcc_opf`.

    Raises
    ------
    InputError
        If the history is too short to show the target, or no setting reaches it.
    InfeasibleError
        If the net is infeasible even without uncertainty.
    """
    check_net(net)
    epsilons = dict.fromkeys(_CHOSEN_EPSILONS, "calibrate chooses one for all limits")
    check_options(calibrate, options, {"ambiguity": "list the sets to try in sets=", **epsilons})
    target, confidence = _above_half("reliability", reliability), _above_half("confidence", confidence)
    candidates = named_sets(_DEFAULT_SETS if sets is None else sets)
    errors = as_errors(errors)
    if not isinstance(errors, ForecastErrors) or isinstance(errors, LocalErrors):
        raise InputError(
            "errors must be a DataFrame or come from ForecastErrors.from_samples, "
            f"not be a {type(errors).__name__}."
        )
    study = _Study(
        net, errors, target, confidence, whole_number("n_folds", n_folds, at_least=2), dict(options)
    )
    warn_of_doubts(errors)
    with warnings.catch_warnings(), progress_bar("calibrate", "setting", show=progress):
        # Most would be about settings that are thrown away. Running the chosen one gives its own.
        warnings.simplefilter("ignore", UserWarning)
        for name, ambiguity in candidates.items():
            study.search(name, ambiguity)

    for message in omissions(net, read_model(net, errors.elements)):
        warnings.warn(message, stacklevel=2)
    best = study.cheapest()
    if best is None:
        raise InputError(_none_reaches(study.trials, target, confidence))
    ambiguity = candidates[best.name]
    return Calibration(
        name=best.name,
        ambiguity=ambiguity,
        epsilon=best.epsilon,
        options={"ambiguity": ambiguity, "epsilon": best.epsilon, **options},
        total_cost=best.cost,
        reliability=best.reliability,
        reliability_lower=best.lower,
        target=target,
        confidence=confidence,
        trials=_table(study.trials),
    )


show_options(calibrate, run_drcc_opf, without=["ambiguity", *_CHOSEN_EPSILONS])


def _is_default(ambiguity: AmbiguitySet) -> bool:
    return isinstance(ambiguity, Unimodal) and ambiguity.mode is None and ambiguity.alpha == 1


def _above_half(name: str, value: Any) -> float:
    fraction = probability(name, value)
    if fraction <= 0.5:
        raise InputError(f"{name} must be above 0.5, such as 0.95, not {fraction:g}.")
    return fraction


@dataclass
class _Trial:
    name: str
    epsilon: float
    status: str = ""
    reason: str = ""
    totals: tuple[float, ...] = (math.nan,) * len(TOTALS)
    reliability: float = math.nan
    lower: float = math.nan

    @property
    def cost(self) -> float:
        return self.totals[0]


class _Study:
    def __init__(
        self,
        net: pandapowerNet,
        errors: ForecastErrors,
        target: float,
        confidence: float,
        n_folds: int,
        options: dict[str, Any],
    ) -> None:
        samples = required_samples(errors, "calibrate")
        if len(samples) < 2 * n_folds:
            raise InputError(
                f"The history is too short: {len(samples)} samples for {n_folds} folds. Give more."
            )
        self.target, self.confidence, self.options = target, confidence, options
        self.errors = replace(errors)  # A twin, so that the user's own still get their one-time warnings.
        self.batches = Batches(samples @ [SIGNS[et] for et, _ in resolve(net, errors.elements)])
        self._check_length(len(samples))
        self.net = copy.deepcopy(net)
        self.folds = [
            (ForecastErrors.from_samples(np.delete(samples, rows, axis=0), errors.elements), samples[rows])
            for rows in np.array_split(np.arange(len(samples)), n_folds)
        ]
        self.trials: list[_Trial] = []

    def _lower_bound(self, violated: Bools) -> float:
        # One end of a two-sided interval errs half as often as the interval.
        return float(
            self.batches.reliability_interval(self.batches.count(violated), 2 * self.confidence - 1)[0]
        )

    def _check_length(self, size: int) -> None:
        flawless = self._lower_bound(np.zeros(size, dtype=bool))
        if flawless < self.target:
            needed = math.ceil(size * math.log(max(flawless, 1e-12)) / math.log(self.target) / 100) * 100
            raise InputError(
                f"The history is too short to show {100 * self.target:g}% at {100 * self.confidence:g}% "
                f"confidence: even without a violation, these {size:,} samples show only {flawless:.2%}. "
                f"Give at least about {needed:,.0f} such samples, or lower reliability or confidence."
            )

    def cheapest(self) -> _Trial | None:
        met = [trial for trial in self.trials if trial.status == "met"]
        return min(met, key=lambda trial: (trial.cost, -trial.epsilon), default=None)

    def search(self, name: str, ambiguity: AmbiguitySet) -> None:
        """Try epsilons around the largest at which this set does not miss the target."""
        tried: dict[float, _Trial] = {}

        def excess(log_epsilon: float) -> float:
            """Positive where epsilon is too large, negative where it may be larger, 0 to stop."""
            epsilon = float(f"{math.exp(log_epsilon):.3g}")
            if epsilon not in tried:
                tried[epsilon] = trial = _Trial(name, epsilon)
                self._try(trial, ambiguity)
                self.trials.append(trial)
                advance("setting")
            trial, best = tried[epsilon], self.cheapest()
            if math.isnan(trial.lower):
                return -1.0
            gap = math.log((1 - trial.lower) / (1 - self.target))
            is_beaten = gap > 0 and best is not None and trial.cost >= best.cost
            # A bound that only just meets the target is no reason to stop: it may stay there for long.
            return 0.0 if is_beaten else gap or -_CLOSE_ENOUGH

        if _is_default(ambiguity):
            excess(math.log(OPTIONS["epsilon"]))
        _find_sign_change(excess, math.log(1 - self.target))

    def _try(self, trial: _Trial, ambiguity: AmbiguitySet) -> None:
        options = {**self.options, "ambiguity": ambiguity, "epsilon": trial.epsilon}
        violated: list[Bools] = []
        for errors, held_out in [(self.errors, None), *self.folds]:
            outcome = attempt(self.net, errors, trial.name, **options)
            if isinstance(outcome, InfeasibleError) and outcome.fails_without_uncertainty:
                raise outcome
            if not isinstance(outcome, Summary):
                where = "" if held_out is None else f"With period {len(violated) + 1} held out: "
                trial.status, trial.reason = status_of(outcome), f"{where}{outcome}"
                return
            if held_out is None:
                trial.totals = tuple(getattr(outcome, name) for name in TOTALS)
            else:
                violated.append(evaluate(self.net, held_out).violation_mw.to_numpy() > 0)
        pooled = np.concatenate(violated)
        trial.reliability, trial.lower = float(1 - pooled.mean()), self._lower_bound(pooled)
        trial.status = "met" if trial.lower >= self.target else "missed"


def _find_sign_change(excess: Callable[[float], float], start: float) -> None:
    """Walk from `start` in growing steps until `excess` changes sign, then close in."""
    from scipy.optimize import brentq

    here, step = float(np.clip(start, *_LOG_EPSILONS)), 1.5
    while value := excess(here):
        there = float(np.clip(here - math.copysign(step, value), *_LOG_EPSILONS))
        if there == here:
            return
        if excess(there) * value < 0:
            brentq(excess, here, there, xtol=_CLOSE_ENOUGH, maxiter=20, disp=False)
            return
        here, step = there, 2 * step


def _table(trials: list[_Trial]) -> pd.DataFrame:
    names = list(dict.fromkeys(trial.name for trial in trials))
    ordered = sorted(trials, key=lambda trial: (names.index(trial.name), trial.epsilon))
    rows = [(t.name, t.epsilon, *t.totals, t.reliability, t.lower, t.status, t.reason) for t in ordered]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _none_reaches(trials: list[_Trial], target: float, confidence: float) -> str:
    message = f"No setting reaches {100 * target:g}% at {100 * confidence:g}% confidence."
    if missed := [trial for trial in trials if trial.status == "missed"]:
        best = max(missed, key=lambda trial: trial.lower)
        message += (
            f" The best, {best.name} at epsilon = {best.epsilon:g}, held in {best.reliability:.2%} of the "
            f"held-out samples, which shows {best.lower:.2%}."
        )
    message += " Lower reliability, or try other sets."
    if unsolved := [trial for trial in trials if trial.reason]:
        nearest = max(unsolved, key=lambda trial: trial.epsilon)
        message += f" {nearest.name} at epsilon = {nearest.epsilon:g} has no solution. {nearest.reason}"
    return message
