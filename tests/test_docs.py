"""Every Python example in the manual runs, and every link in it leads somewhere."""

import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import pp_drcc

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def write_download(path):
    """A synthetic file in the shape of a German TSO's."""
    errors = 90 * pp_drcc.networks.synthetic_errors(2000)["wind_0"]

    times = pd.date_range("2024-01-13", periods=len(errors), freq="15min")
    table = {"Datum": times.strftime("%d.%m.%Y"), "Uhrzeit": times.strftime("%H:%M"), "Prognose (MW)": 4000.5}
    pd.DataFrame({**table, "Ist-Wert (MW)": (4000.5 + errors).round(2)}).to_csv(
        path, sep=";", decimal=",", index=False
    )


def run(page, monkeypatch, folder):
    monkeypatch.chdir(folder)
    plt.switch_backend("Agg")
    names = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, str(page), "exec"), names)
    plt.close("all")
    return names


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, monkeypatch, tmp_path):
    write_download(tmp_path / "download.csv")
    assert "pp_drcc" in run(page, monkeypatch, tmp_path)


def test_the_readme_takes_a_real_download(data, monkeypatch, tmp_path):
    shutil.copy(data / "exports" / "transnetbw_wind_2015-10.csv", tmp_path / "download.csv")
    names = run(ROOT / "README.md", monkeypatch, tmp_path)
    assert (names["table"].status == "solved").all() and names["net"].OPF_converged


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_manual_names_everything_public():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in pp_drcc.__all__ if name not in manual or not hasattr(pp_drcc, name)] == []
