"""Archives, workbooks, Parquet, spaces between columns, and files that are no table."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest

from pp_drcc.files.histories import cells, read_errors
from pp_drcc.validation import InputError

HEADER = b"time,a_forecast,a_actual\n"
DAYS = [HEADER + b"2024-01-15 00:00,100,110", HEADER + b"2024-01-16 00:00,120,115\n"]
TEXT = DAYS[0] + b"\n" + DAYS[1].removeprefix(HEADER)


@pytest.fixture
def write(tmp_path):
    def write(content):
        (tmp_path / "history").write_bytes(content)
        return tmp_path / "history"

    return write


def zipped(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(rows, **stray):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in stray.items():
        book.active[place] = value
    book.save(saved := io.BytesIO())
    return saved.getvalue()


ROWS = [line.split(",") for line in TEXT.decode().splitlines()]
PACKED = {
    "gzip": gzip.compress(TEXT),
    "bz2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip with a note": zipped(README=b"Terms of use", wind=TEXT),
    "a file a day": zipped(b=DAYS[1], a=DAYS[0]),
    "zip in zip": zipped(inner=zipped(wind=TEXT)),
    "workbook in zip": zipped(book=workbook(ROWS)),
}


@pytest.mark.parametrize("form", PACKED)
def test_packed_files(write, form):
    assert read_errors(write(PACKED[form])).to_dict("list") == {"a": [10, -5]}


def test_unlike_files_in_an_archive_are_chosen_by_name(write):
    path = write(zipped(plan=b"time,a\n2024-01-15,100\n", out=b"Time;a\n2024-01-15;110\n"))
    with pytest.raises(InputError, match="'out', 'plan' with sheet="):
        read_errors(path)
    assert read_errors([path, path], sheet=("plan", "out"))["a"].tolist() == [10]


@pytest.mark.parametrize("form", ["gzip", "a file a day"])
def test_the_unpacked_size_is_limited(write, monkeypatch, form):
    monkeypatch.setattr(cells, "MAX_UNPACKED_BYTES", len(TEXT) - 1)
    with pytest.raises(InputError, match="bytes when unpacked"):
        read_errors(write(PACKED[form]))


def test_parquet(write):
    times = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"a_forecast [kW]": 1000.0, "a_actual": pd.array([2, 3, None, 5, 6])}, index=times)
    with pytest.warns(UserWarning, match="1 of 5 rows"):
        errors = read_errors(write(table.to_parquet()))
    assert errors["a"].to_dict() == dict(zip(times.delete(2).tz_convert("UTC"), [1, 2, 4, 5], strict=True))
    long = pd.DataFrame(
        {"time": times.repeat(2), "site": pd.Categorical(["a", "b"] * 5), "error": [1, -2] * 5}
    )
    assert read_errors(write(long.to_parquet())).to_dict("list") == {"a": [1] * 5, "b": [-2] * 5}


def test_a_workbook_holds_midnight_as_a_duration(write):
    rows = [[dt.date(2024, 1, 15), dt.timedelta(hours=end), 100, 110] for end in (23, 24)]
    errors = read_errors(write(workbook([["Date", "Hour ending", "forecast", "actual"], *rows])))
    assert errors.index.hour.tolist() == [22, 23]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"a b\n1 200\n-2 3\n", {"a": [1, -2], "b": [200, 3]}),
        (b"time  a   b\n 2024-01-15T00:00  1,5  -2 \n", {"a": [1.5], "b": [-2]}),
        (b"wind error\n1 200\n-980\n", {"wind": [1200, -980]}),
        (b"wind [MW]\n1 200\n-1 300\n", {"wind": [1200, -1300]}),
        (b'"a b"\n1 200\n-1 300\n', {"a b": [1200, -1300]}),
    ],
)
def test_spaces_between_columns_or_thousands(write, content, expected):
    assert read_errors(write(content)).to_dict("list") == expected


@pytest.mark.parametrize("encoding", ["euc_kr", "cp949"])
def test_a_short_korean_header_is_not_utf_16(write, encoding):
    rows = "".join(f"2024-01-01 {hour:02}:00;{hour - 9}.5;{9 - hour}.25\n" for hour in range(20))
    with pytest.warns(UserWarning, match="encoding="):
        errors = read_errors(write(f"시간;북부풍력;남부풍력\n{rows}".encode(encoding)))
    assert errors.iloc[0].tolist() == [-9.5, 9.25]


def test_a_stray_semicolon_is_no_separator(write):
    rows = [f"2024-01-15 {hour:02}:00,{'ok' if hour else 'A &amp; B'},100,103" for hour in range(24)]
    assert read_errors(write("\n".join(["time,note,forecast,actual", *rows]).encode()))["site"].eq(3).all()


def test_a_bar_in_every_row_is_no_separator(write):
    text = b"MTU,Area,forecast,actual\n2024-01-15 00:00,BZN|XX,100,103\n"
    assert read_errors(write(text))["site"].tolist() == [3]


REFUSED = {
    "can be one number or 2": b"a b\n1 200\n",
    "unlike numbers of cells": b"time a b\n2024-01-15 00:00 1 -2\n",
    "limit of 5,000 columns": b"site," * 60_000 + b"\n" + b"1.5," * 60_000,
    "over 131,072 characters": TEXT + b"x" * 140_000,
    "unclosed quote": TEXT + b'2024-01-17 00:00,"1,2\n',
    "is JSON": b'[{"time": "2024-01-15", "a": 1}]',
    "is XML or HTML": b"<html>\n<table><tr><td>1</td></tr></table></html>",
    "is a PDF": b"%PDF-1.7",
    "not a readable gzip file": PACKED["gzip"][:-9],
    "not a readable workbook": b"\xd0\xcf\x11\xe0 cut short",
    "not a readable Parquet": b"PAR1 cut short",
    "stray cells": workbook(ROWS, XFD1000000="x"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_cause(write, cause):
    with pytest.raises(InputError, match=cause):
        read_errors(write(REFUSED[cause]))
