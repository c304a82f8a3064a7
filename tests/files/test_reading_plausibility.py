"""Synthetic files that can be read, but do not hold what they would be taken for."""

import numpy as np
import pandas as pd
import pytest

from pp_drcc.files.histories import read_errors
from pp_drcc.validation import InputError


def plain_table(tmp_path, name="a.csv", **columns):
    table = pd.DataFrame(columns)
    table.set_axis(pd.date_range("2024-01-15", periods=len(table), freq="h")).to_csv(tmp_path / name)
    return tmp_path / name


NOISE = np.random.default_rng(0).normal(0, 30, 400).round(1)
SUN = np.maximum(900 * np.sin(np.arange(400) * np.pi / 12), -2.5).round(1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"north": NOISE, "south": SUN}, "'south' keep to one side"),
        ({"south": [-500, *SUN]}, "'south' keep to one side"),
        ({"north": NOISE[:24], "south": 5000 + NOISE[:24]}, "'south' keep to one side"),
        ({"Förbrukning": -SUN[:24]}, "'Förbrukning' keep to one side"),
        ({"north": NOISE, "Temperature": NOISE}, "'Temperature' are not power"),
    ],
)
def test_what_is_no_table_of_errors(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read_errors(plain_table(tmp_path, **columns))


@pytest.mark.parametrize(
    "columns", [{"south": SUN[:48]}, {"south_error": SUN}, {"south": np.minimum(NOISE, 0)}]
)
def test_errors_of_one_sign_are_named(tmp_path, columns):
    with pytest.warns(UserWarning, match="one sign prevails in 'south"):
        read_errors(plain_table(tmp_path, **columns))


@pytest.mark.parametrize(("factor", "message"), [(1000, "belong together"), (1, "equals the actual")])
def test_unlikely_pairs_are_named(tmp_path, factor, message):
    with pytest.warns(UserWarning, match=message):
        read_errors(plain_table(tmp_path, a_forecast=SUN, a_actual=factor * SUN))


def test_a_spike_does_not_make_errors_one_sided(tmp_path):
    assert read_errors(plain_table(tmp_path, north=[9000, *NOISE]))["north"].tolist() == [9000, *NOISE]


def test_a_few_rows_of_load_are_named(tmp_path):
    with pytest.warns(UserWarning, match="no value is negative in 'Last'"):
        read_errors(plain_table(tmp_path, Last=[50_000, 50_100, 50_300]))


def test_hours_are_no_sites_but_buses_are(tmp_path):
    table = pd.DataFrame(dict.fromkeys(range(1, 25), NOISE[:48]))
    table.set_axis(pd.date_range("2024-01-15", periods=48, name="date")).to_csv(path := tmp_path / "a.csv")
    with pytest.raises(InputError, match="a column per hour"):
        read_errors(path)
    days = pd.MultiIndex.from_product([["2024-01-15", "2024-01-16"], range(1, 25)], names=["date", "hour"])
    table.set_axis(days).to_csv(path)
    assert read_errors(path).shape == (48, 24)


def test_files_that_are_shifted_in_time(tmp_path):
    forecast = plain_table(tmp_path, solar=SUN)
    assert len(read_errors([forecast, plain_table(tmp_path, "b.csv", solar=SUN + NOISE)])) == 400
    with pytest.warns(UserWarning, match="2 rows later much better"):
        read_errors([forecast, plain_table(tmp_path, "b.csv", solar=np.roll(SUN, 2) + NOISE)])


def test_files_for_different_zones(tmp_path):
    paths = [plain_table(tmp_path, f"{zone}.csv", Area=[zone] * 3, wind=NOISE[:3]) for zone in ("DK1", "DK2")]
    with pytest.warns(UserWarning, match="'DK1' in the forecast file and 'DK2'"):
        read_errors(paths)


def test_sites_that_follow_one_another(tmp_path):
    with pytest.warns(UserWarning, match="names a, b. Their rows were read as one site"):
        read_errors(plain_table(tmp_path, site=[*"aabb"], forecast=[10] * 4, actual=[13] * 4))


def test_sites_of_unlike_resolution(tmp_path):
    rows = [
        f"{time},{site},100,103"
        for site, step in (("a", "h"), ("b", "15min"))
        for time in pd.date_range("2024-01-15", "2024-01-16", freq=step)
    ]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,site,forecast,actual", *rows]))
    with pytest.raises(InputError, match="every 60 minutes and others every 15"):
        read_errors(path)


def test_a_zone_that_the_header_contradicts(tmp_path):
    (path := tmp_path / "a.csv").write_text("MTU (CET/CEST),forecast,actual\n2024-07-15 00:00,10,13\n")
    assert read_errors(path, timezone="Europe/Oslo").index[0] == pd.Timestamp("2024-07-14 22:00Z")
    with pytest.warns(UserWarning, match="marked CET were read as UTC"):
        read_errors(path, timezone="UTC")
