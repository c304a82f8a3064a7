"""Find the columns that tell the time, and read them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from pp_drcc.files.histories.header import Header
from pp_drcc.files.histories.spelling import CLOCK, GAPS, TIME, TIME_OF_DAY, mostly
from pp_drcc.validation import Bools, InputError

TIME_WORD = re.compile(
    r"(?<![a-z])(date|time|datum|zeit|uhrzeit|mtu|utc|epoch|unix)(time|stamp|stempel)?(?![a-z])"
)
PARTS = {
    "year": "year|jahr",
    "month": "month|monat",
    "day": "day|tag",
    "minute": "minute",
    "hour": r"(delivery ?)?hour( ?(ending|beginning|of day))?|hr|he|stunde",
    "period": r"(settlement ?|trading ?)?(period|position|pos|interval|quarter ?hour|viertelstunde)",
}
_NOT_THE_START = re.compile(
    r"\b(end|ending|ende|to|until|bis|issued?|created|published|publish|run|updated)\b"
)
_STAMP = re.compile(r"([2-7]\d{4}([.,]\d+)?|1\d{9}(\d{3})?(\.0)?|(19|20)\d{8}(\d\d){0,2})$")
_MONTHS = {"mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
_HOUR = pd.Timedelta(hours=1)


def words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def time_columns(header: Header) -> dict[str, int]:
    """The column of each part of the time; empty when the table has no dates."""
    found: dict[str, int] = {}
    names, samples = [words(name) for name in header.names], header.samples
    # Of several, the start of delivery: not its end, nor the time of issue, which repeats.
    for i in sorted(
        range(len(names)),
        key=lambda i: (bool(_NOT_THE_START.search(names[i])), "utc" not in names[i], -len(set(samples[i]))),
    ):
        is_named = TIME_WORD.search(names[i]) or names[i] in ("day", "tag")
        is_numeric = mostly(re.compile(r"[\d.,]*$(?<!\.\d\d\.\d\d)(?<!\.\d\d\d\d)"), samples[i])
        if mostly(TIME, samples[i]) and (is_named or not is_numeric):
            found.setdefault("date", i)
        elif mostly(TIME_OF_DAY, samples[i]):
            found.setdefault("clock", i)
        elif is_named and mostly(_STAMP, samples[i]):
            found.setdefault("stamp", i)
        elif mostly(re.compile(r"(\d{1,4}(\.0)?|\d(\.\d+)?[eE]\+0\d)$"), samples[i]):
            part = next((part for part, known in PARTS.items() if re.fullmatch(known, names[i])), None)
            if part or is_named:
                found.setdefault(part or "period", i)
    return found if found.keys() & {"date", "stamp"} or found.keys() >= {"year", "month", "day"} else {}


def zone_names(header: Header) -> set[str]:
    """The abbreviations of local time beside the times. They are too loosely used to give an offset."""
    text = " ".join(f"{header.names[i]} {header.samples[i][0]}" for i in time_columns(header).values())
    found = re.findall(r"\b(?:([CEW]E)S?T|([ECMP])[SDP]T)\b", text)
    return {f"{europe or america}T" for europe, america in found}


def read_times(cells: pd.DataFrame, names: dict[str, str], dayfirst: bool | None) -> pd.Series:
    """The time of each row, or NaT, from a column per part. `names` holds their headers."""
    cells = cells.map(lambda cell: " ".join(str(cell).split()), na_action="ignore").astype(object)
    cells = cells.where(cells.notna() & ~cells.isin(GAPS), "")
    if "date" in cells:
        text = cells["date"]
    elif "stamp" in cells:
        text = _stamps_as_text(cells["stamp"])
    else:
        text = (cells["year"] + "-" + cells["month"] + "-" + cells["day"]).str.replace(".0-", "-")
        text = text.str.removesuffix(".0")
    if cells.columns.isin(["clock", "hour", "period"]).any():
        # Some files give the date once a day.
        text = text.iloc[np.maximum.accumulate(np.where(text != "", np.arange(len(text)), 0))]
        text.index = cells.index
    name = names.get("date") or names.get("stamp", "")
    parts = text.str.extract(TIME)
    behind = [offset for offset in parts["offset"].dropna().unique() if offset[0] == "-"]
    if any(re.search(r"-\d\d?:(15|45)|-(1[3-9]|2\d)", each) for each in behind) or len(behind) > 2:
        parts["offset"] = None  # no zone has such offsets: 13:00-14:00 is an interval
    days = _dates(parts["date"], dayfirst)
    elapsed = _time_of_day(parts).fillna(pd.Timedelta(0))
    if not (elapsed > pd.Timedelta(0)).any() and parts["offset"].isna().all():
        if "clock" in cells:
            start = cells["clock"].str.replace(r"^([\d:]+) ?-", r"\1 - ", regex=True)
            parts = start.str.extract(f"^{CLOCK}$", flags=re.IGNORECASE)
            elapsed, name = _time_of_day(parts), f"{name} {names['clock']}"
        elif "hour" in cells or "period" in cells:
            elapsed = _periods(cells, days)
    return _zoned((days + elapsed).dt.round("s"), parts["offset"], text, name)


def _stamps_as_text(cells: pd.Series) -> pd.Series:
    """Spreadsheet day numbers, Unix times and runs of digits such as 202401310015."""
    count = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    if count.median() < 1e5:
        seconds, zone = (count.where(count.between(2e4, 8e4)) - 25569) * 86400, ""
    elif mostly(re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d"), list(cells[:200])):
        return cells.str[:8] + "T" + cells.str[8:].str.ljust(4, "0")
    else:
        seconds, zone = count.where(count < 1e11, count / 1000), "Z"
    times = pd.to_datetime(seconds.where(seconds.between(-4e9, 4e9)).round(), unit="s")
    return (times.dt.strftime("%Y-%m-%d %H:%M:%S") + zone).astype(object).where(times.notna(), cells)


def _dates(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates with a month name or a leading year speak for themselves; the rest share one order."""
    codes, distinct = pd.factorize(text)
    fields = [re.findall(r"\d+|[^\W\d]+", date.lower()) for date in distinct]
    plain = pd.Series(
        ["-".join(f if f.isdigit() else _MONTHS.get(f[:3], f[:3]) for f in each) for each in fields] + [""]
    )

    def read(*formats: str) -> pd.Series:
        dates = pd.Series(pd.NaT, index=plain.index, dtype="datetime64[ns]")
        for each in formats:
            new = pd.to_datetime(plain, format=each, errors="coerce")
            dates = dates.fillna(new.where(new.dt.year.between(1900, 2200)).astype(dates.dtype))
        return dates

    by_day, by_month = read("%d-%m-%Y", "%d-%m-%y"), read("%m-%d-%Y", "%m-%d-%y")
    if dayfirst is None:
        unclear = by_day.notna() & by_month.notna() & (by_day != by_month)
        dayfirst = bool(by_day.count() >= by_month.count())
        # Dates with dots put the day first everywhere.
        if by_day.count() == by_month.count() and unclear.any() and "." not in distinct[unclear.idxmax()]:
            date = distinct[unclear.idxmax()]
            raise InputError(
                f"the date {date!r} in row {(text == date).idxmax()} may start with the day or the month. "
                "Pass dayfirst=True or dayfirst=False."
            )
    clear = read("%Y-%m-%d", "%Y%m%d", "%d-%b-%Y", "%b-%d-%Y", "%d-%b-%y", "%b-%d-%y")
    return pd.Series(clear.fillna(by_day if dayfirst else by_month).to_numpy()[codes], index=text.index)


def _time_of_day(parts: pd.DataFrame) -> pd.Series:
    hour, minute, second = (parts[part].astype(float) for part in ("hour", "minute", "second"))
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * parts["half"].isin(["PM", "pm", "Pm"]))
    return pd.to_timedelta(hour * 3600 + minute * 60 + second.fillna(0), unit="s")


def _periods(cells: pd.DataFrame, days: pd.Series) -> pd.Series:
    """The time of day from hours or periods that count from 0 or 1."""
    counts = cells.filter(["hour", "minute", "period"]).apply(pd.to_numeric, errors="coerce")
    counts = counts.where(counts.abs() < 1e4)[days.notna()].reindex(days.index)  # a totals row has no date
    count = counts["hour" if "hour" in counts else "period"]
    count = count + (count.min() == 0)
    last = count.groupby(days).transform("max")
    fitting = [n for n in (1, 2, 4, 6, 12) if 23 * n <= count.max() <= 25 * n]
    if "hour" not in counts and not fitting:
        if days.dropna().is_unique:
            return pd.Series(pd.Timedelta(0), index=days.index)
        raise InputError(f"up to {count.max():g} periods a day are of unknown length. Add a column of times.")
    per_hour = 1 if "hour" in counts else fitting[0]
    hours = (count - 1) / per_hour
    # A count runs on through a clock change, which is put at 02:00.
    is_short = (last == 23 * per_hour) & (days.dt.day_of_week == 6) & days.dt.month.isin([3, 4, 9, 10])
    hours += 1.0 * (is_short & (days < days.max()) & (hours >= 2)) - ((last == 25 * per_hour) & (hours >= 3))
    if "minute" in counts:
        hours += counts["minute"] / 60
    elif "hour" in counts and "period" in counts and counts["period"].max() == 4:
        hours += (counts["period"] - 1) / 4
    return pd.to_timedelta(hours * 3600, unit="s")


def _zoned(times: pd.Series, offsets: pd.Series, text: pd.Series, name: str) -> pd.Series:
    """The times in UTC if their cells or header give an offset from it."""
    offsets = offsets.astype(object).where(~text.str.contains("UTC|GMT(?!/)") | offsets.notna(), "Z")
    if in_name := re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z/]) ?([-+]\d\d?(?::?\d\d)?)?", name.lower()):
        offsets = offsets.where(offsets.notna(), in_name[1] or "Z")
    lacking = offsets.isna() & times.notna()
    if lacking.sum() == times.count():
        return times
    if lacking.any():
        row = lacking.idxmax()
        raise InputError(f"{text[row]!r} in row {row} lacks the UTC offset that other rows have. Add it.")
    minutes = offsets.map({offset: _minutes(offset) for offset in offsets.dropna().unique()})
    return (times - pd.to_timedelta(minutes, unit="min")).dt.tz_localize("UTC")


def _minutes(offset: str) -> int:
    found = re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", offset)
    return int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0)) if found else 0


def in_clock_change(times: pd.DatetimeIndex) -> Bools:
    """Which times fall in an hour that occurs twice, at night in a month when clocks go back."""
    twice = times.duplicated(keep=False)
    if times.tz is not None or not twice.any():
        return np.zeros(len(times), dtype=bool)
    repeated = pd.Series(times[twice])
    season = repeated.groupby([repeated.dt.year, repeated.dt.month > 6])
    twice[twice] = (
        (season.transform("max") - season.transform("min") <= _HOUR)
        & (repeated.groupby(repeated).transform("size") == 2)
        & repeated.dt.month.isin([3, 4, 9, 10, 11])
        & repeated.dt.hour.isin([23, 0, 1, 2, 3])
        & (repeated.dt.day_of_week >= 3)
    )
    return twice


def interval(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The length of a row, or None where it changes or cannot be told. Missing rows do no harm."""
    steps = pd.Series(times.unique().sort_values()).diff().dropna()
    if steps.empty:
        return None
    step = steps.min()
    is_coarser = (steps > step) & (steps <= _HOUR) & (steps == steps.shift()) & (steps == steps.shift(2))
    return None if is_coarser.any() or steps.mode()[0] != step else step
