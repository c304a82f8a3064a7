"""The synthetic files in downloads/, which have the shapes of operators' downloads."""

from pathlib import Path

import pandas as pd
import pytest

from pp_drcc.files.histories import read_errors
from pp_drcc.validation import InputError

FOLDER = Path(__file__).parent / "downloads"
FRENCH = {"forecast": "Prévision J-1", "actual": "Consommation"}
JAPANESE = {"forecast": "予測値(万kW)", "actual": "当日実績(万kW)"}


def read(*names, **arguments):
    return read_errors([FOLDER / name for name in names], **arguments)


def hours(start, count, step="h"):
    return list(pd.date_range(start, periods=count, freq=step))


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("french_load.xls", "'Prévision J-1'.*'Consommation'"),
        ("actuals_only_negative_night.csv", "'solar_generation_mw'"),
        ("polish_load.csv", "'Dobowa prognoza.*'Rzeczywiste"),
        ("ercot_wind.csv", "'SYSTEM_WIDE_GEN', 'STWPF_SYSTEM_WIDE'"),
    ],
)
def test_output_never_passes_for_errors(name, named):
    with pytest.raises(InputError, match=f"{named}.*forecast= and actual="):
        read(name)


@pytest.mark.parametrize(
    ("name", "forecast", "actual", "first"),
    [
        ("french_load.xls", *FRENCH.values(), 200),
        ("polish_load.csv", "Dobowa prognoza zapotrzebowania KSE", "Rzeczywiste zapotrzebowanie KSE", 20.5),
    ],
)
def test_named_columns_of_load(name, forecast, actual, first):
    errors = read(name, forecast=forecast, actual=actual)
    assert errors.iloc[:, 0].tolist() == [first - 10 * hour for hour in range(24)]
    assert list(errors.index) == hours("2024-01-15", 24)


def test_named_columns_of_wind():
    errors = read("ercot_wind.csv", forecast="STWPF_SYSTEM_WIDE", actual="SYSTEM_WIDE_GEN")
    assert errors.iloc[:, 0].tolist() == [-99.5 + 10 * hour for hour in range(24)]


def test_ten_thousand_kilowatts():
    assert read("ten_thousand_kw.csv", **JAPANESE).iloc[:, 0].tolist() == [100, -150, 20]


@pytest.mark.parametrize("encoding", [None, "cp932"])
def test_the_table_with_the_named_columns_is_taken(encoding):
    with pytest.warns(UserWarning, match="several tables.*row 10"):
        errors = read("stacked_tables.csv", **JAPANESE, encoding=encoding)
    assert errors.iloc[:, 0].tolist() == [100, -150, 20]


def test_stacked_tables_need_names():
    with pytest.raises(InputError, match="several tables"):
        read("stacked_tables.csv", encoding="cp932")


@pytest.mark.parametrize("timezone", [None, "Europe/Copenhagen", "UTC"])
def test_utc_as_part_of_a_word(timezone):
    names = {"forecast": "ForecastDayAhead", "actual": "Wind Onshore - Actual Aggregated"}
    with pytest.warns(UserWarning, match="0 forecast rows and 2 actual rows"):
        errors = read("hourutc_forecast.csv", "hourutc_actual.csv", **names, timezone=timezone)
    assert errors["Wind Onshore"].to_dict() == dict.fromkeys(hours("2024-01-15 10:00Z", 4), 10)


def test_two_spellings_of_hour_ending():
    files = "hour_ending_forecast.csv", "hour_ending_actual.csv"
    errors = read(*files, forecast="SystemTotal", actual="SYSTEM_WIDE_GEN")
    assert errors.iloc[:, 0].to_dict() == dict.fromkeys(hours("2025-01-15", 24), 5)


def test_a_code_is_no_site():
    assert read("geoid_forecast.csv", "geoid_actual.csv").to_dict("list") == {"value": [7, 7, 7]}


@pytest.mark.parametrize(
    ("name", "names", "expected"),
    [
        ("gap_nd.xls", FRENCH, [100, -100, 50]),
        ("gap_empty.csv", {"forecast": "forecast demand", "actual": "demand"}, [100, -20]),
    ],
)
def test_words_for_gaps(name, names, expected):
    with pytest.warns(UserWarning, match="because of gaps"):
        assert read(name, **names).iloc[:, 0].tolist() == expected


def test_hours_that_end_at_1_pm():
    errors = read("am_pm_hour_ending.csv", forecast="Demand Forecast", actual="Demand")
    assert errors["Demand"].tolist() == [10, -20, 5]
    assert list(errors.index) == hours("2024-01-15 10:00", 3)


@pytest.mark.parametrize("names", [{}, {"forecast": "DAM", "actual": "ACTUAL"}])
def test_a_row_per_site_and_time(names):
    errors = read("long_format.csv", **names)
    assert errors.to_dict("list") == {"NP15": [10, 20], "SP15": [-20, -40]}
    assert list(errors.index) == hours("2024-01-15 08:00Z", 2)


@pytest.mark.parametrize("name", ["zipped.zip", "gzipped.csv.gz", "binary.xls"])
def test_containers(name):
    assert read(name).iloc[:, 0].tolist() == [10, -5]


@pytest.mark.parametrize(
    ("name", "site"),
    [("entsoe_load.csv", "Total Load BZN|XX1"), ("actual_has_no_role_word.csv", "Total Load")],
)
def test_pairs_with_unlike_names(name, site):
    assert read(name).to_dict("list") == {site: [30, -10]}


def test_a_pair_beside_an_unpaired_column():
    with pytest.warns(UserWarning, match="Left out.*XX_solar_generation_actual"):
        assert read("pair_beside_unpaired.csv").to_numpy().tolist() == [[30], [-10]]


def test_a_role_of_several_words_leaves_no_name():
    errors = read("site_name.csv", forecast="Day-ahead forecast", actual="Measured & upscaled")
    assert errors.to_dict("list") == {"site": [30, -10]}


def test_the_british_clock_change():
    errors = read("gb_clock_change.csv", timezone="Europe/London")
    assert errors["wind"].tolist() == [*range(1, 47), *range(1, 49)]
    assert list(errors.index) == hours("2024-03-31 00:00Z", 94, "30min")


@pytest.mark.parametrize("timezone", [None, "Etc/GMT"])
def test_a_clock_change_in_no_known_zone_is_reported(timezone):
    with pytest.warns(UserWarning, match=r"2024-03-31 count through a clock change.*timezone="):
        read("gb_clock_change.csv", timezone=timezone)


def test_a_resolution_that_changes_in_one_file():
    with pytest.raises(InputError, match=r"from 2025-01-15 04:00.*every 15 minutes.*every 60"):
        read("mixed_forecast.csv", "hourly_actual.csv")
