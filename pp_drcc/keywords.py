"""The options of `run_drcc_opf`, as the functions that pass them on show and check them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypedDict

from pp_drcc.exceptions import KeywordError
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet
from pp_drcc.validation import suggestion


class SolveOptions(TypedDict, total=False):
    """The keywords of `run_drcc_opf`, which describes them."""

    epsilon: float
    ambiguity: AmbiguitySet | None
    reserve_cost_factor: float
    solver: str | None
    cuts: Literal["auto", "soc", "linear"]
    epsilon_reserve: float | None
    epsilon_unit: float | None
    epsilon_branch: float | None
    ac: bool
    flow_limit: Literal["current", "apparent_power"]
    epsilon_voltage: float | None
    epsilon_reactive: float | None
    joint: bool
    physical_bounds: bool
    contingencies: Literal["all"] | Mapping[str, Iterable[int]] | None
    emergency_rating_factor: float
    soft_limit_penalty: float | None
    tolerance_mw: float
    max_iterations: int
    time_limit: float | None


def check_keywords(called: Callable[..., Any], keywords: Iterable[str]) -> None:
    """Refuse what is not an option of the solve, in the name of the function that the user called."""
    for keyword in keywords:
        if keyword not in SolveOptions.__annotations__:
            parameters = inspect.signature(called).parameters.values()
            known = [each.name for each in parameters if each.kind != each.VAR_KEYWORD]
            raise KeywordError(f"{called.__name__} has no keyword {keyword!r}. {suggestion(keyword, known)}")


def show_options(function: Any, solve: Callable[..., Any], without: Iterable[str] = ()) -> None:
    """Spell `**options` out for Jupyter and `help`, which read the signature and not `SolveOptions`."""
    signature, options = inspect.signature(function), inspect.signature(solve).parameters
    *own, rest = signature.parameters.values()
    passed_on = [options[name] for name in SolveOptions.__annotations__ if name not in without]
    function.__signature__ = signature.replace(parameters=[*own, *passed_on, rest])
