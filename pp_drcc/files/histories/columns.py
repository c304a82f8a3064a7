"""Decide which series hold each site's forecast and actual."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import pandas as pd

from pp_drcc.files.histories import names, pairing
from pp_drcc.files.histories.sources import Sites, Source, listed
from pp_drcc.files.histories.spelling import squeezed
from pp_drcc.files.histories.units import without_unit
from pp_drcc.validation import InputError, listing, suggestion

Names = str | Sequence[str] | Mapping[str, str] | None


def choose(files: list[list[Source]], forecast: Names, actual: Names, notes: list[str]) -> list[Sites]:
    """The forecasts and the actuals, or only the errors of a plain table."""
    if forecast is not None or actual is not None:
        return _named(files[0], files[-1], forecast, actual, notes)
    numbers = [[each for each in sources if each.kind == "numbers"] for sources in files]
    roles = pairing.roles([each for sources in numbers for each in sources])
    if len(files) == 2 or any(roles.values()):
        return pairing.by_name(numbers, roles, notes)
    if not numbers[0]:
        raise InputError(f"none of the columns {listed(files[0])} holds errors in MW.")
    if skipped := [each for each in files[0] if each.kind == "text"]:
        notes.append(f"Left out the columns of text {listed(skipped)}.")
    by_key = pairing.by_key(numbers[0], lambda each: squeezed(names.site(each.name)))
    return [{names.site(each.name): each for each in by_key.values()}]


def given_names(given: Any) -> list[str]:
    if isinstance(given, set | frozenset):
        raise InputError("forecast= and actual= are paired in order, which a set lacks. Give lists.")
    given = given.values() if isinstance(given, Mapping) else [] if given is None else given
    return [str(name) for name in (given if pd.api.types.is_list_like(given) else [given])]


def _named(
    first: list[Source], last: list[Source], forecast: Names, actual: Names, notes: list[str]
) -> list[Sites]:
    if forecast is None or actual is None:
        raise InputError("give both forecast= and actual=, or neither.")
    if isinstance(forecast, Mapping) and isinstance(actual, Mapping):
        if odd := forecast.keys() ^ actual.keys():
            raise InputError(f"forecast= and actual= must name the same sites; only one has {listing(odd)}.")
        actual = {site: actual[site] for site in forecast}
    forecasts = [_find(first, name) for name in given_names(forecast)]
    actuals = [_find(last, name) for name in given_names(actual)]
    if len(forecasts) != len(actuals) or not forecasts:
        raise InputError(
            f"forecast= names {len(forecasts)} columns and actual= {len(actuals)}. Give one of each per site."
        )
    own = next((list(given) for given in (forecast, actual) if isinstance(given, Mapping)), None)
    chosen: list[Sites] = [{}, {}]
    for i, found in enumerate(zip(forecasts, actuals, strict=True)):
        for label, pair in _by_label(*found, notes).items():
            if first is last and pair[0] == pair[1]:
                raise InputError(f"column {pair[0].name!r} is given as both forecast and actual.")
            if own:
                site = f"{own[i]} {label}" if label else own[i]
            else:
                site = label if label and len(actuals) == 1 else names.site(pair[1].name)
            if site in chosen[0]:
                raise InputError("the columns do not tell the sites apart. Give forecast= as {site: column}.")
            chosen[0][site], chosen[1][site] = pair
    return chosen


def _by_label(forecasts: Sites, actuals: Sites, notes: list[str]) -> dict[str, tuple[Source, Source]]:
    """Pair what two names found, which in a table with a row per site and time may be many series."""
    if len(forecasts) == len(actuals) == 1:
        return {"": (next(iter(forecasts.values())), next(iter(actuals.values())))}
    partners = {squeezed(label): source for label, source in actuals.items()}
    pairs = {
        label: (s, partners[squeezed(label)]) for label, s in forecasts.items() if squeezed(label) in partners
    }
    used = {each for pair in pairs.values() for each in pair}
    single = [each for each in (*forecasts.values(), *actuals.values()) if each not in used]
    if not pairs:
        raise InputError(f"the names fit several series that do not pair up. Choose from {listed(single)}.")
    if single:
        notes.append(f"Left out {listed(single)}, which make no pair of forecast and actual.")
    return pairs


def _find(sources: list[Source], name: str) -> Sites:
    """The series that `name` fits, each under the labels that `name` leaves open."""
    # The unit may be left out, but a unit that is given must be the column's.
    for spelt in (str, squeezed, lambda n: squeezed(names.bare(n) if name == without_unit(name) else n)):
        target = spelt(name)
        found = [
            (" ".join(part for part in source.parts if part not in some), source)
            for source in sources
            for some in _selections(source)
            if any(some) and spelt(" ".join(some)) == target
        ]
        if len(dict(found)) < len({source for _, source in found}):
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        if found:
            return dict(found)
    known = [each.name for each in sources if each.name]
    similar = [repr(each) for each in known if squeezed(name) in squeezed(each)]
    hint = f"Choose from {listing(similar)}." if similar else suggestion(name, known)
    if not "".join(known).isascii() and not name.isascii():
        hint += " If letters look wrong, pass encoding=."
    raise InputError(f"there is no column {name!r}. {hint}")


def _selections(source: Source) -> list[tuple[str, ...]]:
    """The ways to name a series: by some of its labels, its heading, or both."""
    parts = (*source.labels, source.heading)
    ways = [some for n in range(1, len(parts) + 1) for some in combinations(parts, n)]
    return [some for some in ways if source.kind == "numbers" or source.heading in some]
