"""Find each site's forecast and actual by their names alone."""

from __future__ import annotations

import re
from collections.abc import Callable

from pp_drcc.files.histories import names
from pp_drcc.files.histories.sources import Sites, Source, listed
from pp_drcc.files.histories.spelling import squeezed
from pp_drcc.validation import InputError

ASK = "Name the columns with forecast= and actual=."
_OTHER_LEAD_TIME = re.compile(r"(?i)intra.?day|current|recent|latest|week|hour.?ahead")

Roles = dict[Source, str | None]
Pair = tuple[Source, Source]


def roles(sources: list[Source]) -> Roles:
    """Each series' role. A word that may be part of a name, such as Dam, counts only beside its partner."""
    sure = {each: names.role(each.name) for each in sources}
    likely = {each: sure[each] or names.role(each.name, weak=True) for each in sources}
    keys = {each: names.pairing_key(names.site(each.name, paired=True)) for each in sources}
    forecasts, actuals = ({keys[s] for s in sources if likely[s] == role} for role in ("forecast", "actual"))
    paired = forecasts & actuals
    return {each: likely[each] if keys[each] in paired else sure[each] for each in sources}


def by_key(sources: list[Source], key: Callable[[Source], str]) -> dict[str, Source]:
    found: dict[str, Source] = {}
    for source in sources:
        if (other := found.setdefault(key(source), source)) != source:
            raise InputError(
                f"columns {other.name!r} and {source.name!r} are for the same site. "
                "Rename one, or choose with forecast= and actual=."
            )
    return found


def by_name(files: list[list[Source]], role: Roles, notes: list[str]) -> list[Sites]:
    """A name without a role is an actual beside its forecast, or takes the role of its own file."""
    power = [[s for s in sources if not names.says_other_quantity(s.name)] or sources for sources in files]
    forecasts = [each for each in power[0] if role[each] == "forecast"]
    actuals = [each for each in power[-1] if role[each] == "actual"]
    unmarked = [[s for s in sources if not role[s] and not names.says_error(s.name)] for sources in power]
    if len(files) == 2:
        forecasts, actuals = forecasts or unmarked[0], actuals or unmarked[1]
    # ENTSO-E names the zone in some files only.
    has_zones = all(
        any(names.BIDDING_ZONE.search(s.name) for s in side) for side in (forecasts, actuals or unmarked[-1])
    )

    def site(source: Source, name: str) -> str:
        return names.site(name, paired=bool(role[source]))

    def key(source: Source) -> str:
        return names.pairing_key(
            site(source, source.name if has_zones else names.BIDDING_ZONE.sub("", source.name))
        )

    wanted, partners = by_key(forecasts, key), by_key(actuals, key)
    lacking = wanted.keys() - partners.keys()
    partners |= by_key([each for each in unmarked[-1] if key(each) in lacking], key)
    pairs = [(source, partners[each]) for each, source in wanted.items() if each in partners]
    if not pairs and (len(files) == 2 or (not unmarked[0] and "site" in [*wanted, *partners])):
        pairs = _despite_names(forecasts, actuals, notes)
    used = {each for pair in pairs for each in pair}
    single = [each for each in forecasts + actuals if each not in used]
    spare = [each for each in unmarked[-1] if each not in used and each not in single]
    # A forecast without a partner, beside a column without a role, is likely a site that would be lost.
    lone = [each for each in forecasts if each not in used and not _OTHER_LEAD_TIME.search(each.name)]
    if not pairs or (len(files) == 1 and spare and lone):
        others = f" The other columns of numbers are {listed(spare)}." if spare else ""
        raise InputError(
            f"found no forecast and actual to pair for {listed(single) or 'any site'}.{others} {ASK}"
            + (" The file of forecasts comes first." if len(files) == 2 else "")
        )
    single += [
        each for each in role if role[each] and each not in used and names.says_other_quantity(each.name)
    ]
    if single:
        notes.append(
            f"Left out the columns {listed(single)}, which make no pair of forecast and actual in MW."
        )
    if len(pairs) > 1 and all(actual.labels and actual.column == pairs[0][1].column for _, actual in pairs):
        sites = [site(actual, " ".join(actual.labels)) for _, actual in pairs]
    else:  # The shorter name is the site's: "Wind", not "Generation - Wind / BZN|DK1".
        sites = [min((site(each, each.name) for each in pair), key=_length) for pair in pairs]
    if len(set(sites)) < len(sites):
        sites = [actual.name for _, actual in pairs]
    return [dict(zip(sites, side, strict=True)) for side in zip(*pairs, strict=True)]


def _despite_names(forecasts: list[Source], actuals: list[Source], notes: list[str]) -> list[Pair]:
    """Pair the only forecast with the only actual, site by site if they have a row per site and time."""
    if len(forecasts) == len(actuals) == 1:
        pairs = [(forecasts[0], actuals[0])]
    elif all(len({each.column for each in side if each.labels}) <= 1 for side in (forecasts, actuals)):
        partners = {squeezed(" ".join(each.labels) or each.heading): each for each in actuals}
        labelled = {squeezed(" ".join(each.labels) or each.heading): each for each in forecasts}
        pairs = [(source, partners[label]) for label, source in labelled.items() if label in partners]
    else:
        return []
    if pairs:
        more = ", and so on" if len(pairs) > 1 else ""
        notes.append(f"Paired the forecast {pairs[0][0].name!r} with the actual {pairs[0][1].name!r}{more}.")
    return pairs


def _length(site: str) -> tuple[bool, int]:
    return site == "site", len(squeezed(site))
