"""A study's arguments, checked and cut into chunks of cases that can each be solved anywhere."""

from __future__ import annotations

import copy
import inspect
import itertools
import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.elements import resolve
from pp_drcc.adapter.model import check_net
from pp_drcc.adapter.results import clear_results, mark_unsolved
from pp_drcc.run import OPTIONS
from pp_drcc.studies.fingerprint import is_net_input
from pp_drcc.uncertainty.adaptive import AdaptiveErrors
from pp_drcc.uncertainty.conditional import ConditionalErrors
from pp_drcc.uncertainty.errors import ForecastErrors, named_elements, sample_matrix
from pp_drcc.uncertainty.given import as_errors
from pp_drcc.uncertainty.sets.ambiguity import required_samples
from pp_drcc.validation import InputError, listing, suggestion, whole_number

Errors = ForecastErrors | ConditionalErrors | AdaptiveErrors | None
Profiles = Mapping[tuple[str, str], pd.DataFrame]

_SWEPT_HERE = ("errors", "plant_scale", *OPTIONS)


class SharedNet:
    """A net that nobody changes, pickled once and unpickled once per worker rather than once per chunk."""

    def __init__(self, net: pandapowerNet) -> None:
        self.net = net

    @cached_property
    def _pickled(self) -> bytes:
        import joblib

        # The net may hold objects of classes that a notebook defines.
        return pickle.dumps(joblib.wrap_non_picklable_objects(self.net, keep_wrapper=False))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled,)


@lru_cache(maxsize=1)
def _unpickled(pickled: bytes) -> SharedNet:
    return SharedNet(pickle.loads(pickled))


@dataclass(frozen=True)
class Chunk:
    """Consecutive times of one point of the sweep. Dask sends it whole, so a lost worker loses no input."""

    number: int
    first_case: int
    size: int
    shared: SharedNet
    errors: Errors
    plant_scale: float | None
    options: dict[str, Any]
    change: Callable[..., Any] | None
    arguments: dict[str, Any]
    profiles: Profiles
    realised: pd.DataFrame | None

    @property
    def net(self) -> pandapowerNet:
        return self.shared.net


@dataclass(frozen=True)
class Plan:
    """`axes` label the cases: one per swept name, then the times, which vary fastest."""

    net: pandapowerNet
    errors: Errors
    profiles: Profiles
    sweep: dict[str, list[Any]]
    change: Callable[..., Any] | None
    realised: pd.DataFrame | None
    options: dict[str, Any]
    chunk_size: int
    axes: list[pd.Index]

    @property
    def n_times(self) -> int:
        return len(self.axes[-1]) if self.profiles else 1

    @property
    def n_cases(self) -> int:
        return math.prod(map(len, self.axes))

    def spans(self) -> Iterator[tuple[int, int]]:
        """Each chunk's first case and size."""
        for first in range(0, self.n_cases, self.n_times):
            for start in range(0, self.n_times, self.chunk_size):
                yield first + start, min(self.chunk_size, self.n_times - start)

    def chunks(self, done: set[int]) -> Iterator[Chunk]:
        points, net = list(itertools.product(*self.sweep.values())), SharedNet(self.net)
        for number, (first, size) in enumerate(self.spans()):
            if number in done:
                continue
            point, start = divmod(first, self.n_times)
            values, rows = dict(zip(self.sweep, points[point], strict=True)), slice(start, start + size)
            errors, scale = values.pop("errors", self.errors), values.pop("plant_scale", None)
            options = self.options | {name: values.pop(name) for name in _SWEPT_HERE if name in values}
            profiles = {key: table.iloc[rows] for key, table in self.profiles.items()}
            realised = self.realised.iloc[rows] if self.realised is not None and profiles else self.realised
            yield Chunk(
                number, first, size, net, errors, scale, options, self.change, values, profiles, realised
            )


def plan(
    net: Any,
    errors: Any,
    profiles: Any,
    sweep: Any,
    change: Any,
    realised: Any,
    chunk_size: Any,
    options: dict[str, Any],
) -> Plan:
    check_net(net)
    net = copy.deepcopy(net)
    mark_unsolved(net)
    clear_results(net)
    swept, axes = _checked_sweep({} if sweep is None else sweep, options)
    _check_change(change, [name for name in swept if name not in _SWEPT_HERE])
    profiles = _checked_profiles(net, {} if profiles is None else profiles)
    times = next(iter(profiles.values())).index if profiles else None
    if times is not None:
        axes.append(times.rename("time"))
    if not axes:
        raise InputError('Give profiles, a sweep or both, as in sweep={"epsilon": [0.01, 0.05]}.')
    if "errors" in swept and errors is not None:
        raise InputError("errors are given both in sweep and as an argument. Pass None as the argument.")
    errors = as_errors(errors)
    if "errors" in swept:
        swept["errors"] = [as_errors(each) for each in swept["errors"]]
    all_errors = swept.get("errors", [errors])
    for each in all_errors:
        if not isinstance(each, Errors):
            raise InputError(
                "errors must be a ForecastErrors, a ConditionalErrors, an AdaptiveErrors or None, "
                f"or a DataFrame of samples, not {type(each).__name__}."
            )
        if isinstance(each, AdaptiveErrors):
            if not isinstance(times, pd.DatetimeIndex):
                raise InputError(
                    "AdaptiveErrors need profiles indexed by time. For one time, pass errors.at(time)."
                )
            each._stamp(times[0])
    if realised is not None:
        realised = _checked_realised(realised, all_errors, times)
    if change is None:
        _check_elements(net, all_errors, realised)
    options = with_listed_outages(options)
    return Plan(
        net, errors, profiles, swept, change, realised, options, whole_number("chunk_size", chunk_size), axes
    )


def with_listed_outages(options: Mapping[str, Any]) -> dict[str, Any]:
    """The outages of an iterator would reach the first solve only."""
    listed = dict(options)
    if isinstance(outages := listed.get("contingencies"), Mapping):
        listed["contingencies"] = {
            et: list(of) if isinstance(of, Iterator) else of for et, of in outages.items()
        }
    return listed


def _checked_sweep(sweep: Any, options: dict[str, Any]) -> tuple[dict[str, list[Any]], list[pd.Index]]:
    if not isinstance(sweep, Mapping):
        raise InputError('sweep must be a dict of names and their values, as in {"epsilon": [0.01, 0.05]}.')
    swept, axes = {}, []
    for name, values in sweep.items():
        if not isinstance(name, str) or name == "time":
            raise InputError(f'sweep cannot have the name {name!r}. Use a word other than "time".')
        if name in options:
            raise InputError(f"{name} is given both in sweep and as a keyword. Leave out one.")
        if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
            raise InputError(f"sweep[{name!r}] must be a list of values, or a dict of labels and values.")
        labels = [each.item() if isinstance(each, np.generic) else each for each in values]
        swept[name] = list(values.values()) if isinstance(values, Mapping) else labels
        _check_labels(f"sweep[{name!r}]", labels, 'Label the values in a dict, as in {"moments": Moments()}.')
        axes.append(pd.Index(labels, name=name))
    return swept, axes


def _check_labels(name: str, labels: list[Any], mend: str) -> None:
    if not labels:
        raise InputError(f"{name} is empty; give at least one value.")
    for label in labels:
        if not isinstance(label, str | int | float) or pd.isna(label):
            raise InputError(f"{name} has a {type(label).__name__} that cannot label a case. {mend}")
    if (index := pd.Index(labels)).has_duplicates:
        raise InputError(f"{name} repeats {listing(index[index.duplicated()])}. Give each once.")


def _check_change(change: Any, names: list[str]) -> None:
    if change is None:
        if names:
            raise InputError(
                f"sweep has {names[0]!r}, which is no option. {suggestion(names[0], _SWEPT_HERE)} "
                f"Or pass change=, a function of (net, {', '.join(names)}) that changes the net."
            )
        return
    try:
        inspect.signature(change).bind(None, **dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"change must be a function of ({', '.join(['net', *names])}): {error}.") from None


def _checked_profiles(net: pandapowerNet, profiles: Any) -> Profiles:
    form = 'profiles must be a dict such as {("load", "p_mw"): DataFrame with a row per time}.'
    if not isinstance(profiles, Mapping):
        raise InputError(form)
    if {"load", "renewables"} <= profiles.keys():
        raise InputError(
            "These are SimBench's relative profiles. Pass them in MW: "
            "profiles=simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)."
        )
    tables = [key for key, value in net.items() if isinstance(value, pd.DataFrame) and is_net_input(key)]
    checked: dict[tuple[str, str], pd.DataFrame] = {}
    for key, table in profiles.items():
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(table, pd.DataFrame)):
            raise InputError(form)
        if table.columns.empty:  # SimBench gives these for elements that the net lacks.
            continue
        (et, column), name = key, f"profiles[{key!r}]"
        if et not in tables:
            raise InputError(f"{name}: the net has no table {et!r}. {suggestion(et, tables)}")
        if column not in net[et]:
            raise InputError(f"{name}: net.{et} lacks {column!r}; add it. {suggestion(column, net[et])}")
        if not checked:
            _check_times(name, table.index)
        elif not table.index.equals(next(iter(checked.values())).index):
            raise InputError(f"{name} has other times than the first profile. Give all the same index.")
        if any(dtype.kind not in "fiub" for dtype in table.dtypes):
            raise InputError(f"{name} must hold numbers, or True and False. Convert it with astype.")
        labels = pd.Index([_row_label(net[et], each, name) for each in table.columns])
        if labels.has_duplicates:
            raise InputError(
                f"{name} has two columns for {et} {listing(labels[labels.duplicated()])}. Keep one."
            )
        # On the net, a gap in a limit would quietly mean that there is none.
        if (gaps := table.isna().to_numpy()).any():
            row, position = np.argwhere(gaps)[0]
            raise InputError(
                f"{name} has a gap at {table.index[row]}, column {table.columns[position]!r}. Fill it."
            )
        checked[et, column] = table if labels.equals(table.columns) else table.set_axis(labels, axis=1)
    return checked


def _check_times(name: str, times: pd.Index) -> None:
    if isinstance(times, pd.DatetimeIndex) and not times.hasnans:
        times = times.map(pd.Timestamp.isoformat) if times.has_duplicates else pd.Index(times.asi8)
    _check_labels(f"The index of {name}", times.tolist(), "Use times, numbers or text, without gaps.")


def _row_label(table: pd.DataFrame, column: Any, name: str) -> Any:
    if not isinstance(column, str):
        found = table.index[table.index == column]
    else:
        found = table.index[table["name"].astype(str) == column] if "name" in table else []
    if len(found) != 1:
        raise InputError(
            f"{name} has the column {column!r}, which fits {len(found)} rows of that table. "
            "Label each column with one element's index or name."
        )
    return found[0]


def _checked_realised(realised: Any, all_errors: list[Errors], times: pd.Index | None) -> pd.DataFrame:
    """A column per element, labelled as `ForecastErrors.elements` are."""
    known = [each.elements for each in all_errors if each is not None]
    if len(known) < len(all_errors):
        raise InputError(
            "Without errors there is no policy to meet the realised ones. Give errors, or no realised."
        )
    if isinstance(realised, ForecastErrors):
        values, elements = required_samples(realised, "realised"), realised.elements
    else:
        if isinstance(realised, pd.DataFrame | pd.Series) and times is not None:
            if (getattr(times, "tz", None) is None) != (getattr(realised.index, "tz", None) is None):
                raise InputError("Only one of realised and the profiles has a time zone. Give both one.")
            if realised.index.has_duplicates or len(missing := times.difference(realised.index)):
                fault = (
                    "repeats a time"
                    if realised.index.has_duplicates
                    else f"has no row for {listing(missing)}"
                )
                raise InputError(f"realised {fault}. Give one row for each time of the profiles.")
            realised = realised.loc[times]
        values = sample_matrix(realised)
        labels = named_elements(realised) or known[0]
        elements = ForecastErrors.from_samples(values[[0, 0]], labels).elements
    if times is not None and len(values) != len(times):
        raise InputError(f"realised has {len(values)} rows; give one for each of the {len(times)} times.")
    return pd.DataFrame(values, columns=pd.Index(elements, tupleize_cols=False))


def _check_elements(net: pandapowerNet, all_errors: list[Errors], realised: pd.DataFrame | None) -> None:
    for errors in all_errors:
        uncertain = [] if errors is None else resolve(net, errors.elements)
        if realised is not None:
            realised_columns(net, realised, uncertain)


def realised_columns(
    net: pandapowerNet, realised: pd.DataFrame, uncertain: list[tuple[str, int]]
) -> list[int]:
    """The column of `realised` that holds each error."""
    given = resolve(net, list(realised.columns))
    if set(given) != set(uncertain):
        names = (listing(f"{et} {index}" for et, index in each) for each in (uncertain, given))
        raise InputError("The errors are on {}, but the realised ones on {}. Give the same.".format(*names))
    return [given.index(each) for each in uncertain]
