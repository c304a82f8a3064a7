"""Times, clock changes and the join of two files, on synthetic files."""

import pandas as pd
import pytest

from pp_drcc.files.histories import read_errors, read_history
from pp_drcc.validation import InputError

AUTUMN = [f"2023-10-29 {hour:02}:00" for hour in (1, 2, 2, 3)]


@pytest.fixture
def write(tmp_path):
    def write(times, values=None, header="time", name="a.csv"):
        rows = zip(times, values or range(-1 - len(times) // 2, (len(times) - 1) // 2), strict=True)
        (tmp_path / name).write_text(f"{header};wind\n" + "".join(f"{t};{value}\n" for t, value in rows))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("header", "cell", "expected"),
    [
        ("time", "2024-01-31T13:15:00.000", "13:15"),
        ("time", "31.01.24 13:15", "13:15"),
        ("time", "31/01/2024 13:15", "13:15"),
        ("time", "1/31/2024 1:15 PM", "13:15"),
        ("time", "1/31/2024 12:15:00 AM", "00:15"),
        ("time", "Wed, 31 Jan 2024 13:15", "13:15"),
        ("time", "January 31, 2024 13:15", "13:15"),
        ("time", "31-Jan-24 13:15", "13:15"),
        ("time", "31. Januar 2024, 13:15", "13:15"),
        ("time", "1/31/2024 1:15 p.m.", "13:15"),
        ("time", "2024-01-31T13", "13:00"),
        ("Date;Heure", "31 janv. 2024;13h15", "13:15"),
        ("Fecha;Hora", "31-ene-2024;14", "13:00"),
        ("Date;Hours", "31-01-2024;13 - 14", "13:00"),
        ("Date;Hour Beginning", "2024-01-31;13", "13:00"),
        ("Date;Delivery Hour;Delivery Interval", "2024-01-31;14;4", "13:45"),
        ("time", "30.01.2024 24:00", "00:00"),
        ("time", "45322,552083333", "13:15"),
        ("time", "202401311315", "13:15"),
        ("date", "20240131", "00:00"),
        ("time", "1706706900", "13:15Z"),
        ("time", "2024-01-31T14:15+01:00", "13:15Z"),
        ("time", "2024-01-31 08:15:00-0500", "13:15Z"),
        ("time", "2024-01-31 14:15 (UTC+01:00)", "13:15Z"),
        ("Time (UTC+1)", "2024-01-31 14:15", "13:15Z"),
        ("MTU (UTC)", "31.01.2024 13:15 - 31.01.2024 13:30", "13:15Z"),
        ("MTU", "31.01.2024 13:15-31.01.2024 13:30", "13:15"),
        ("MTU", "31.01.2024 13:15-13:30", "13:15"),
        ("MTU", "31.01.2024 13:15 - 13:30 (CET/CEST)", "13:15"),
        ("Datum;Zeit", "31.01.2024;13:15-13:30", "13:15"),
        ("end;start", "2024-01-31 13:30;2024-01-31 13:15", "13:15"),
        ("issue_time;valid_time", "2024-01-30 12:00;2024-01-31 13:15", "13:15"),
        ("Date;Hour Ending", "2024-01-31;14", "13:00"),
        ("Year;Month;Day;Period", "2024;1;31;24", "23:00"),
        ("Date;Settlement Period", "2024-01-31;48", "23:30"),
    ],
)
def test_spellings_of_time(write, header, cell, expected):
    errors = read_errors(write([cell], header=header))
    assert errors["wind"].to_dict() == {pd.Timestamp(f"2024-01-31 {expected}"): -1}
    assert list(errors) == ["wind"]


def test_a_doubtful_date_needs_dayfirst(write):
    path = write(["01/02/2024 00:00", "01/02/2024 01:00"])
    with pytest.raises(InputError, match=r"'01/02/2024' in row 2.*dayfirst="):
        read_errors(path)
    assert read_errors(path, dayfirst=True).index[0].month == 2
    assert read_errors(path, dayfirst=False).index[0].month == 1


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2024-01-01", "2024-02-30", "2024-03-01"], "'2024-02-30' in row 3 is not a time"),
        (["13/01/2024", "01/14/2024"], "row 3 is not a time"),
        (["2024-01-01 00:00Z", "2024-01-01 01:00"], "row 3 lacks the UTC offset"),
        (["2024-01-01 02:00"] * 2, "rows 2, 3 have the same time"),
        ([f"2023-10-29 0{hour}:00" for hour in range(4)] * 2, "the same time"),
        (["2024-01-01", "", ""], "most rows have no time"),
    ],
)
def test_bad_times(write, times, message):
    with pytest.raises(InputError, match=message):
        read_errors(write(times))


def test_overlapping_downloads_are_sorted_and_counted_once(write):
    path = write(["2024-01-02", "2024-01-03", "2024-01-01", "2024-01-02"], [2, 3, 1, 2])
    with pytest.warns(UserWarning, match="1 rows that repeat"):
        assert read_errors(path)["wind"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_is_kept(write, order):
    path = write(AUTUMN[::order], [1, 2, 3, 4][::order])
    assert read_errors(path)["wind"].tolist() == [1, 2, 3, 4]
    zoned = read_errors(path, timezone="Europe/Berlin")
    assert zoned["wind"].tolist() == [1, 2, 3, 4]
    assert list(zoned.index) == list(pd.date_range("2023-10-28 23:00Z", periods=4, freq="h"))


@pytest.mark.parametrize("start", ["2023-03-25", "2023-10-28"])
def test_periods_count_through_a_clock_change(write, start):
    times = pd.date_range(start, periods=280, freq="15min", tz="Europe/Berlin")
    counts = times.to_series().groupby(times.date).cumcount() + 1
    cells = [f"{time.date() if count == 1 else ''};{count}" for time, count in counts.items()]
    errors = read_errors(write(cells, header="Datum;Position"), timezone="Europe/Berlin")
    assert list(errors.index) == list(times)
    assert errors["wind"].is_monotonic_increasing


def test_a_total_of_periods_is_no_period(write):
    path = write([f"2024-01-31;{count:.1E}" for count in range(1, 49)] + ["Total;1176"], header="Date;Period")
    with pytest.warns(UserWarning, match="totals"):
        assert list(read_errors(path).index) == list(pd.date_range("2024-01-31", periods=48, freq="30min"))


def test_the_skipped_hour_may_only_be_empty(write):
    times = [f"2023-03-26 0{hour}:00" for hour in (1, 2, 3)]
    assert read_errors(write(times, [1, "", 3]), timezone="Europe/Berlin")["wind"].tolist() == [1, 3]
    with pytest.raises(InputError, match="row 3 does not exist"):
        read_errors(write(times), timezone="Europe/Berlin")


def test_energy_at_a_changing_resolution_is_refused(tmp_path):
    times = [*pd.date_range("2024-01-01", periods=6, freq="h")]
    times += [*pd.date_range("2024-01-01 06:00", periods=20, freq="15min")]
    pd.Series(-1, index=times, name="wind [MWh]").to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="holds energy"):
        read_errors(tmp_path / "a.csv")


@pytest.mark.parametrize("names", [(), ("wind", "wind")])
def test_two_files_join_by_time(write, names):
    forecast = write(["2024-01-01", "2024-01-02", "2024-01-03"], [10, 20, 30])
    actual = write(["04.01.2024", "03.01.2024", "02.01.2024"], [44, 33, 22], name="b.csv")
    with pytest.warns(UserWarning, match="1 forecast rows and 1 actual rows"):
        first, second = read_history((forecast, actual), *names)
    assert (first["wind"].tolist(), second["wind"].tolist()) == ([20, 30], [22, 33])
    assert first.index.day.tolist() == second.index.day.tolist() == [2, 3]


def test_the_repeated_hour_pairs_only_with_a_repeated_hour(write):
    forecast = write(AUTUMN, [10, 20, 30, 40])
    assert read_errors([forecast, write(AUTUMN, [11, 22, 33, 44], name="b.csv")])["wind"].tolist() == [
        1,
        2,
        3,
        4,
    ]
    once = write(sorted(set(AUTUMN)), [11, 33, 44], name="b.csv")
    with pytest.warns(UserWarning, match="2 forecast rows and 1 actual"):
        assert read_errors([forecast, once])["wind"].tolist() == [1, 4]


def test_local_time_joins_utc_only_with_timezone(write):
    utc = pd.date_range("2023-10-28 23:00Z", periods=4, freq="h")
    paths = [write(AUTUMN, [10, 20, 30, 40]), write(utc, [11, 22, 33, 44], name="b.csv")]
    with pytest.raises(InputError, match="timezone="):
        read_errors(paths)
    assert read_errors(paths, timezone="Europe/Berlin")["wind"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("times", "header", "message"),
    [
        (pd.date_range("2022-01-01", periods=4, freq="h"), "time", "no time in common"),
        (pd.date_range("2023-01-01", periods=4, freq="15min"), "time", "every 60 minutes.*every 15"),
        (pd.date_range("2023-01-01", periods=4, freq="h"), "time (EET/EEST)", "CET and EET"),
        ([1, 2, 3, 4], "index", "no dates to join by"),
    ],
)
def test_files_that_do_not_belong_together(write, times, header, message):
    forecast = write(pd.date_range("2023-01-01", periods=4, freq="h"), header="time (CET/CEST)")
    with pytest.raises(InputError, match=message):
        read_errors([forecast, write(times, header=header, name="b.csv")])
