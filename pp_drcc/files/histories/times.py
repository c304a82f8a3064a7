"""Read each row's time from its cells."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from pp_drcc.files.histories.cells import as_text
from pp_drcc.files.histories.clock import HOUR, through_clock_changes
from pp_drcc.files.histories.header import Header
from pp_drcc.files.histories.spelling import CLOCK, GAPS, MONTHS, TIME, mostly, words
from pp_drcc.files.histories.time_columns import offset_in_name, offset_in_title, stamped_by, time_columns
from pp_drcc.validation import InputError


def read_times(
    rows: pd.DataFrame, header: Header, dayfirst: bool | None, timezone: str | None, notes: list[str]
) -> tuple[pd.Series, str | None]:
    """The time of each row, or NaT, and whether it is known to be the row's 'start' or 'end'."""
    columns = time_columns(header)
    cells = pd.DataFrame({part: as_text(rows[i]) for part, i in columns.items()})
    cells = cells.where(~cells.isin(GAPS), "")
    text = _date_text(cells)
    parts = text.str.extract(TIME)
    behind = [offset for offset in parts["offset"].dropna().unique() if offset[0] == "-"]
    if any(re.search(r"-\d\d?:(15|45)|-(1[3-9]|2\d)", each) for each in behind) or len(behind) > 2:
        parts["offset"] = None  # no zone has such offsets: 13:00-14:00 is an interval
    days = _dates(parts["date"], dayfirst)
    elapsed = _time_of_day(parts).fillna(pd.Timedelta(0))
    used: list[str] = [next(part for part in ("date", "stamp", "day") if part in columns)]
    if not (elapsed > pd.Timedelta(0)).any() and parts["offset"].isna().all():
        used += [part for part in ("clock", "hour", "period") if part in columns][:1]
    names = " ".join(header.names[columns[part]] for part in used)
    in_header = offset_in_name(names) or offset_in_title(header)
    if used[-1] in ("hour", "period"):
        zone = "UTC" if in_header else timezone
        elapsed = _periods(cells, days, header.names[columns[used[-1]]], zone, notes)
        moment: str | None = "start"
    else:
        if used[-1] == "clock":
            start = cells["clock"].str.replace(r"^(\d\d) ?- ?\d\d$", r"\1:00", regex=True)
            start = start.str.replace(r"^([\d:]+) ?-", r"\1 - ", regex=True)
            parts = start.str.extract(f"^{CLOCK}$", flags=re.IGNORECASE)
            elapsed = _with_closing_midnight(_time_of_day(parts), days)
        moment = stamped_by(header.names[columns[used[-1]]], header.samples[columns[used[-1]]])
        within_days = elapsed[days.notna()]
        if not within_days.max() > pd.Timedelta(0):
            moment = None  # dates alone
        elif within_days.max() == 24 * HOUR and pd.Timedelta(0) < within_days.min() <= HOUR:
            moment = moment or "end"
    return _zoned((days + elapsed).dt.round("s"), parts["offset"], text, in_header), moment


def _date_text(cells: pd.DataFrame) -> pd.Series:
    if "date" in cells:
        text = cells["date"]
    elif "stamp" in cells:
        text = _stamps_as_text(cells["stamp"])
    else:
        text = (cells["year"] + "-" + cells["month"] + "-" + cells["day"]).str.replace(".0-", "-")
        text = text.str.removesuffix(".0")
    if not cells.columns.isin(["clock", "hour", "period"]).any():
        return text
    # Some files give the date once a day.
    return text.iloc[np.maximum.accumulate(np.where(text != "", np.arange(len(text)), 0))].set_axis(
        text.index
    )


def _stamps_as_text(cells: pd.Series) -> pd.Series:
    """Spreadsheet day numbers, Unix times and runs of digits such as 202401310015."""
    count = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    if count.median() < 1e5:
        seconds, zone = (count.where(count.between(2e4, 8e4)) - 25569) * 86400, ""
    elif mostly(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d", list(cells[:200])):
        return cells.str[:8] + "T" + cells.str[8:].str.ljust(4, "0")
    else:
        seconds, zone = count.where(count < 1e11, count / 1000), "Z"
    times = pd.to_datetime(seconds.where(seconds.between(-4e9, 4e9)).round(), unit="s")
    return (times.dt.strftime("%Y-%m-%d %H:%M:%S") + zone).astype(object).where(times.notna(), cells)


def _dates(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates with a month name or a leading year speak for themselves; the rest share one order."""
    codes, distinct = pd.factorize(text)
    fields = [re.findall(r"\d+|[^\W\d]+", date.lower()) for date in distinct]
    plain = pd.Series(["-".join(map(_month_as_number, each)) for each in fields] + [""])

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
    clear = read("%Y-%m-%d", "%Y%m%d", "%d-M%m-%Y", "M%m-%d-%Y", "%d-M%m-%y", "M%m-%d-%y")
    return pd.Series(clear.fillna(by_day if dayfirst else by_month).to_numpy()[codes], index=text.index)


def _month_as_number(field: str) -> str:
    return next((f"M{n}" for n, starts in enumerate(MONTHS, 1) if re.match(starts, field)), field)


def _time_of_day(parts: pd.DataFrame) -> pd.Series:
    hour, minute, second = (parts[part].astype(float) for part in ("hour", "minute", "second"))
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * parts["half"].isin(["P", "p"]))
    return pd.to_timedelta(hour * 3600 + minute.fillna(0) * 60 + second.fillna(0), unit="s")


def _with_closing_midnight(elapsed: pd.Series, days: pd.Series) -> pd.Series:
    """00:00 is 24:00 on a date whose rows run from just after midnight to it."""
    first, last, latest = (elapsed.groupby(days).transform(each) for each in ("first", "last", "max"))
    zero = pd.Timedelta(0)
    closes = (first > zero) & (first <= HOUR) & (last == zero) & (latest >= 23 * HOUR)
    return elapsed.mask(closes & (elapsed == zero), 24 * HOUR)


def _periods(
    cells: pd.DataFrame, days: pd.Series, name: str, timezone: str | None, notes: list[str]
) -> pd.Series:
    """The time of day from hours or periods that count from 0 or 1."""
    text = cells.filter(["hour", "minute", "period"])
    counts = text.apply(lambda column: pd.to_numeric(column.str.rstrip("ABab"), errors="coerce"))
    counts = counts.where(counts.abs() < 1e4)[days.notna()].reindex(days.index)  # a totals row has no date
    part = "hour" if "hour" in counts else "period"
    count = counts[part]
    count = count + (count.min() == 0 or (stamped_by(name, []) == "start" and count.max() < 24))
    if not text[part].str.contains("[Bb]$").any():
        count += text[part].str.contains("[Aa]$")  # 2, 2A, 3 in Poland, but 2A, 2B elsewhere
    per_hour = _per_hour(count, days, name) if part == "period" else pd.Series(1.0, index=days.index)
    if per_hour is None:
        return pd.Series(pd.Timedelta(0), index=days.index)
    hours = through_clock_changes((count - 1) / per_hour, 1 / per_hour, days, timezone, notes)
    if "minute" in counts:
        hours += counts["minute"] / 60
    elif part == "hour" and "period" in counts and counts["period"].max() in (2, 4, 6, 12):
        hours += (counts["period"] - 1) / counts["period"].max()
    return pd.to_timedelta(hours * 3600, unit="s")


def _per_hour(count: pd.Series, days: pd.Series, name: str) -> pd.Series | None:
    """How many periods make an hour on each row's day. None if they only number rows of whole days."""
    fitting = [n for n in (1, 2, 4, 6, 12) if 23 * n <= count.max() <= 25 * n]
    if days.nunique() == 1 and count.max() < 46 and words(name) == "settlement period":
        fitting = [2]  # part of a British day
    if not fitting and days.dropna().is_unique:
        return None
    if not fitting:
        raise InputError(f"up to {count.max():g} periods a day are of unknown length. Add a column of times.")
    # Markets move to shorter periods, so the days before the first of those may have longer ones.
    last = count.groupby(days).transform("max")
    is_earlier = days < days[last >= 23 * fitting[0]].min()
    longer = (last / 24).round()
    return longer.where(is_earlier & longer.isin([1, 2]) & (abs(last / longer - 24) <= 1), fitting[0])


def _zoned(times: pd.Series, offsets: pd.Series, text: pd.Series, in_header: str | None) -> pd.Series:
    """The times in UTC if their cells or header give an offset from it."""
    # In a file with summer time, GMT is the winter's local time.
    in_utc = text.str.contains("UTC" if text.str.contains("BST|IST").any() else "UTC|GMT(?!/)")
    offsets = offsets.astype(object).where(~in_utc | offsets.notna(), "Z")
    if in_header:
        offsets = offsets.where(offsets.notna(), in_header)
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
