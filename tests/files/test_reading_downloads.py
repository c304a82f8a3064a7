"""Real downloads, each checked against a few lines that know its layout."""

import csv

import numpy as np
import pandas as pd
import pytest

from pp_drcc.files.histories import read_errors, read_history
from pp_drcc.validation import InputError


def rows(path, separator, skip=1):
    return list(csv.reader(path.read_text("latin-1").splitlines()[skip:], delimiter=separator))


def german(cell):
    return float(cell.replace(".", "").replace(",", "."))


HISTORIES = ["belgium_solar", "belgium_wind", "bpa_wind", "caiso_solar", "france_load"]


@pytest.mark.parametrize(
    "name", ["rts_wind_hourly", "smard_de_hourly", *(f"histories/{n}" for n in HISTORIES)]
)
def test_hourly_files(data, name):
    table = pd.read_csv(data / f"{name}.csv", index_col=0, parse_dates=True)
    forecast, actual = read_history(data / f"{name}.csv")
    np.testing.assert_array_equal(forecast, table.iloc[:, ::2])
    np.testing.assert_array_equal(actual, table.iloc[:, 1::2])
    assert [f"{site}_actual" for site in actual] == list(table)[1::2]
    assert list(actual.index) == list(table.index)


@pytest.mark.parametrize(
    ("name", "separator", "skip", "column", "names"),
    [
        ("transnetbw_wind_2015-10", ";", 1, 4, ("Prognose (MW)", "Ist-Wert (MW)")),
        ("tennet_wind_2006-10", ";", 4, 2, ("prognostiziert [MW]", "tatsächlich [MW]")),
        ("eirgrid_wind_2023-10", ",", 1, 1, ("forecast wind (MW)", "actual wind (MW)")),
    ],
)
def test_single_downloads(data, name, separator, skip, column, names):
    path = data / "exports" / f"{name}.csv"
    expected = [german(row[column + 1]) - german(row[column]) for row in rows(path, separator, skip)]
    errors = read_errors(path, *names)
    assert errors.iloc[:, 0].tolist() == expected
    assert errors.equals(read_errors(path))
    if name.startswith("eirgrid"):
        times = pd.to_datetime([row[0] for row in rows(path, separator)])
    else:
        times = pd.date_range(name[-7:], periods=len(expected), freq="15min")
    assert list(errors.index) == list(times)


def test_entsoe(data):
    paths = [data / "exports" / f"entsoe_dk1_{role}_2023.csv" for role in ("forecast", "actual")]
    errors = read_errors(
        paths, "Generation - Wind Onshore [MW] Day Ahead/ BZN|DK1", "Wind Onshore - Actual Aggregated [MW]"
    )
    pairs = zip(rows(paths[0], ","), rows(paths[1], ","), strict=True)
    assert errors["Wind Onshore"].tolist() == [float(actual[-1]) - float(plan[7]) for plan, actual in pairs]
    assert list(errors.index) == list(pd.date_range("2023-01-01", periods=299, freq="h", tz="UTC"))
    with pytest.warns(UserWarning, match="Left out the columns 'Biomass"):
        unnamed = read_errors(paths)
    assert list(unnamed) == ["Solar", "Wind Offshore", "Wind Onshore"]
    assert unnamed["Wind Onshore"].equals(errors["Wind Onshore"])


def test_smard(data, tmp_path):
    forecast, actual = (data / "exports" / f"smard_{name}.csv" for name in ("forecast_2023", "actual_2022"))
    with pytest.raises(InputError, match=r"no time in common.*2023-01-01.*2022-01-01"):
        read_errors([forecast, actual])
    with pytest.raises(InputError, match="one side of zero"):
        read_errors(actual)
    moved = tmp_path / "moved.csv"
    moved.write_bytes(actual.read_bytes().replace(b".2022 ", b".2023 "))
    frames = read_history([forecast, moved], "Wind Onshore", "Wind Onshore")
    for frame, path in zip(frames, (forecast, actual), strict=True):
        assert frame["Wind Onshore"].tolist() == [german(row[5]) for row in rows(path, ";")]
