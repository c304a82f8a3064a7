"""read_errors on small synthetic files: formats, numbers, columns, units and limits."""

import csv
import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pp_drcc.files.histories import cells, read_errors, read_history
from pp_drcc.validation import InputError

HEADER = "time,Süd_forecast,Süd_actual,b_forecast,b_actual\n"
BODY = "2024-01-01 00:00,1204.5,1100.25,3,4\n2024-01-01 01:00,1304.5,1000.25,5,-4\n"
TEXT = HEADER + BODY
GERMAN = TEXT.replace(",", ";").replace(".", ",")
ERRORS = [[1100.25 - 1204.5, 4 - 3], [1000.25 - 1304.5, -4 - 5]]


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "history.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


SAME = {
    "plain": TEXT,
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", "|"),
    "spaces": TEXT.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in TEXT.splitlines()),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace(";1", ";1."),
    "thousands spaces": GERMAN.replace(";1", ";1\xa0"),
    "thousands commas": TEXT.replace("1204.5", '"1,204.5"'),
    "exponent": TEXT.replace("1204.5", "1.2045E+03"),
    "minus sign": TEXT.replace(",-4", ",\u22124"),
    "brackets": TEXT.replace(",-4", ",(4)"),
    "trailing minus": TEXT.replace(",-4", ",4-"),
    "trailing separator": TEXT.replace("\n", ",\n"),
    "blank rows": HEADER + "\n  \n" + BODY + ",,,,\n\n",
    "title": "sep=;\nWind, January\nExported;2024-02-01\nRows;2\n\n" + GERMAN,
    "footer": TEXT + "\nSource: a, b, c, d, e, f, g, h\n",
    "units row": HEADER + ",MW,MW,MW,MW\n" + BODY,
    "merged header": "time,Süd,,b,\n,Forecast,Actual,Forecast,Actual\n" + BODY,
    "pandas header": ",Süd,Süd,b,b\n,forecast,actual,forecast,actual\ntime,,,,\n" + BODY,
    "words": "Time,Forecast Süd (MW),ACTUAL SÜD (MW),bForecast,bActual\n" + BODY,
    "repeated header": TEXT.replace("\n2024-01-01 01", "\n" + HEADER + "2024-01-01 01"),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_table_read_alike(write, form):
    times = pd.to_datetime(["2024-01-01 00:00", "2024-01-01 01:00"])
    errors = read_errors(write(SAME[form]))
    assert errors.to_numpy().tolist() == ERRORS
    assert list(errors) == ["Süd", "b"]
    assert list(errors.index) == list(times)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(write, encoding):
    assert read_errors(write(TEXT, encoding))["Süd"].tolist() == [row[0] for row in ERRORS]


def test_a_guessed_code_page_is_reported_and_can_be_set(write):
    with pytest.warns(UserWarning, match="cp1252.*encoding="):
        assert list(read_errors(write(TEXT, "cp1252"))) == ["Süd", "b"]
    path = write(TEXT.replace("Süd", "Ветропарк"), "cp1251")
    assert list(read_errors(path, encoding="cp1251")) == ["Ветропарк", "b"]
    with pytest.raises(InputError, match="encoding='utf-8' does not fit"):
        read_errors(path, encoding="utf-8")


@pytest.mark.parametrize("gap", ["", "-", "N/A", "n/e", "#N/A", "NaN", " - "])
def test_gaps_are_counted(write, gap):
    with pytest.warns(UserWarning, match="1 of 2 rows.*'Süd'") as caught:
        forecast, actual = read_history(write(TEXT.replace("1204.5", gap)))
    assert forecast.to_numpy().tolist() == [[1304.5, 5]]
    assert actual.to_numpy().tolist() == [[1000.25, -4]]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "text", [TEXT + "Total,2509,2100.5,8,0\n", "n,a,b\nx,-104.25,1\ny,-304.25,-9\nSum,-408.5,-8\n"]
)
def test_totals_are_not_data(write, text):
    with pytest.warns(UserWarning, match="totals|columns of text"):
        assert read_errors(write(text)).to_numpy().tolist() == ERRORS


def test_rows_of_gaps_only_are_counted(write):
    with pytest.warns(UserWarning, match="2 rows that are empty"):
        assert read_errors(write("a,b\n-,-\n1,2\n,\n3,4\n\n")).to_numpy().tolist() == [[1, 2], [3, 4]]


def test_unlabelled_totals_are_not_data(write):
    with pytest.warns(UserWarning, match="totals.*row 8"):
        assert len(read_errors(write("a,b\n" + "1,-2\n" * 6 + "6,-12\n"))) == 6


def test_a_doubtful_mark_needs_decimal(write):
    path = write("forecast;actual\n987;1.204\n")
    with pytest.raises(InputError, match=r"'1.204' in row 2.*1.204 or 1204.*decimal="):
        read_errors(path)
    assert read_errors(path, decimal=",").iat[0, 0] == 1204 - 987
    assert read_errors(path, decimal=".").iat[0, 0] == pytest.approx(1.204 - 987)


def test_the_mark_is_found_in_a_later_block(write, monkeypatch):
    monkeypatch.setattr("pp_drcc.files.histories.text._BLOCK_CELLS", 100)
    with pytest.warns(UserWarning, match="120 rows that are empty"):
        errors = read_errors(write("a;b\n" + "1.204;-1\n-1.204;1\n" * 150 + "\n" * 120 + "2,5;3\n"))
    assert errors["a"].tolist() == [1204, -1204] * 150 + [2.5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a\n1,5\n-2,25\n", {"a": [1.5, -2.25]}),
        ("time;a\n2024-01-01 00:00;1,5\n2024-01-01 01:00;-2,5\n", {"a": [1.5, -2.5]}),
        ("a,b\n1,5\n-2,25\n", {"a": [1, -2], "b": [5, 25]}),
        (",a,NO\n0,1.204,-1.5\n1,-2.125,2\n", {"a": [1.204, -2.125], "NO": [-1.5, 2]}),
        ("time,309,317\n2024-01-01,1,-2\n2024-01-02,3,4\n", {"309": [1, 3], "317": [-2, 4]}),
        ("hour,a_forecast_error_kw\n1,500\n2,-250\n", {"a": [0.5, -0.25]}),
        ("ISTANBUL,30_WIND_10\n1,-2\n", {"ISTANBUL": [1], "30_WIND_10": [-2]}),
    ],
)
def test_plain_tables(write, text, expected):
    assert read_errors(write(text)).to_dict("list") == expected
    with pytest.raises(InputError, match="plain table"):
        read_history(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [("wind\n" + "5\n" * 30, "no value is negative"), ("a,b\n1,-9999\n2,3\n", "-9999, read as a value")],
)
def test_suspicious_values_are_reported(write, text, message):
    with pytest.warns(UserWarning, match=message):
        read_errors(write(text))


def test_naming_columns(write):
    path = write("Plan A,Out A [MW],Plan B,Out B\n1,3,10,5\n")
    assert read_errors(path, " plan  a", "OUTA").to_dict("list") == {"Out A": [2]}
    assert read_errors(path, ["Plan B", "Plan A"], ["Out B", "Out A"]).to_numpy().tolist() == [[-5, 2]]
    errors = read_errors(path, {"x": "Plan A", "y": "Plan B"}, {"y": "Out B", "x": "out a [mw]"})
    assert errors.to_dict("list") == {"x": [2], "y": [-5]}


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("time,forecast [kW],actual [kW]", 1e-3),
        ("time,a_gw_forecast,a_actual_gw", 1e3),
        ("time,ForecastkW,ActualkW", 1e-3),
        ("time,forecast (W),actual (W)", 1e-6),
        ("time,forecast [MWh],actual in MWh", 4),
        ("time,forecast [MWh/h],actual [MW]", 1),
        ("time,forecast,actual\n,kWh,kWh", 4e-3),
        ("All values in kW\ntime,forecast,actual", 1e-3),
        ("All values in kW\ntime,forecast [MW],actual [MW]", 1),
        ("time,KW Nord forecast [MW],KW Nord actual [MW]", 1),
    ],
)
def test_units_become_mw(write, header, factor):
    body = "".join(f"\n2024-01-01 {clock},10,14" for clock in ("00:00", "00:15", "00:30", "01:30"))
    forecast, actual = read_history(write(header + body))
    np.testing.assert_allclose([forecast, actual], factor * np.array([[[10]] * 4, [[14]] * 4]))


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", {}, "no rows of numbers"),
        (HEADER, {}, "no rows of numbers"),
        (BODY, {}, "no header"),
        (TEXT.replace("1204.5", "about 5"), {}, "'about 5' in row 2, column 'Süd_forecast'"),
        (TEXT.replace("1304.5", "inf"), {}, "'inf' in row 3"),
        ("a;b\n1.5;2,5\n", {}, "'2,5' in row 2"),
        ("a,b\n1,True\n2,False\n3,4\n", {}, "'True' in row 2"),
        (TEXT.replace("1304.5", "1,304.5"), {}, "row 3 has more numbers"),
        (TEXT.replace("b_actual", "c"), {}, "'b_forecast'.*forecast="),
        ("a,b\n1,\n2,\n", {}, "'b' has no numbers"),
        ("a,b\n1,\n,2\n", {}, "every row has a gap"),
        ("a,A\n1,2\n", {}, "same site"),
        ("forecast [%],actual [%]\n1,2\n", {}, "not power"),
        ("a [MWh]\n1\n2\n", {}, "holds energy"),
        ("Turbine 800 kW\n1\n2\n", {}, "unit.*unclear"),
        ("KW Nord\n1\n2\n", {}, "unit.*unclear"),
        (TEXT, {"forecast": "b_forcast", "actual": "b_actual"}, "Did you mean 'b_forecast'"),
        (TEXT, {"forecast": "b_forecast"}, "both"),
        (TEXT, {"forecast": "b_actual", "actual": "b_actual"}, "as both"),
        (TEXT, {"forecast": ["b_forecast", "Süd_forecast"], "actual": "b_actual"}, "one of each"),
        (TEXT, {"forecast": {"x": "b_forecast"}, "actual": {"y": "b_actual"}}, "same sites"),
        (TEXT, {"decimal": ";"}, "decimal must"),
        (TEXT, {"dayfirst": "yes"}, "dayfirst must"),
        (TEXT, {"timezone": "Berlin"}, "timezone must"),
        (TEXT, {"encoding": "hex"}, "encoding="),
        (TEXT, {"sheet": "a"}, "no sheets"),
        ("PK\x03\x04 cut short", {}, "not a readable xlsx"),
    ],
)
def test_refusals(write, text, arguments, message):
    with pytest.raises(InputError, match=message):
        read_errors(write(text), **arguments)


def test_bad_paths(tmp_path):
    with pytest.raises(InputError, match="no file at"):
        read_errors(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="path must"):
        read_errors(pd.DataFrame())


def test_workbook(tmp_path):
    rows = [
        ["Wind"],
        [],
        [None, "Date", "Time", "forecast", "actual"],
        [None, dt.date(2024, 1, 2), dt.time(0, 15), 1.204, "2,5"],
        [None, dt.date(2024, 1, 2), dt.time(0, 30), 1, "#N/A"],
    ]
    with pytest.warns(UserWarning, match="1 of 2 rows"):
        errors = read_errors(workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=rows))
    assert errors["site"].to_dict() == {pd.Timestamp("2024-01-02 00:15"): 2.5 - 1.204}


def test_sheets(tmp_path):
    day = dt.datetime(2024, 1, 2)
    path = workbook(tmp_path / "a.xlsx", plan=[["time", "a"], [day, 5]], out=[["time", "a"], [day, 3]])
    with pytest.raises(InputError, match="'plan', 'out' with sheet="):
        read_errors(path)
    assert read_errors([path, path], sheet=("Plan", "out"))["a"].tolist() == [3 - 5]


def test_size_limits(tmp_path, write, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(cells.MAX_FILE_BYTES + 1)  # sparse
    with pytest.raises(InputError, match="limit of 2,000,000,000 bytes"):
        read_errors(tmp_path / "big.csv")
    (tmp_path / "big.csv").unlink()
    book = workbook(tmp_path / "a.xlsx", data=list(csv.reader(TEXT.splitlines())))
    with zipfile.ZipFile(book) as archive:
        unpacked = sum(len(archive.read(name)) for name in archive.namelist())
    for limit, value, path in [
        ("MAX_TEXT_CELLS", 14, write(TEXT)),
        ("MAX_ROWS", 2, write(TEXT)),
        ("MAX_COLUMNS", 4, write(TEXT)),
        ("MAX_WORKBOOK_CELLS", 14, book),
        ("MAX_UNPACKED_BYTES", unpacked - 1, book),
    ]:
        monkeypatch.setattr(cells, limit, value)
        with pytest.raises(InputError, match=f"limit of {value:,}"):
            read_errors(path)
        monkeypatch.setattr(cells, limit, value + 1)
        assert len(read_errors(path)) == 2
