"""Every Python example in the manual runs, and every link in it leads somewhere."""

import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TASKS = ROOT / "docs" / "tasks.md"


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def write_download(path, step="15min"):
    """A synthetic file in the shape of a German TSO's."""
    errors = 90 * pp_drcc.networks.synthetic_errors(2000)["wind_0"]

    times = pd.date_range("2024-01-13", periods=len(errors), freq=step, tz="UTC")
    table = {"Datum": times.strftime("%d.%m.%Y"), "Uhrzeit": times.strftime("%H:%M"), "Prognose (MW)": 4000.5}
    pd.DataFrame({**table, "Ist-Wert (MW)": (4000.5 + errors).round(2)}).to_csv(
        path, sep=";", decimal=",", index=False
    )


def run(blocks, monkeypatch, folder):
    monkeypatch.chdir(folder)
    plt.switch_backend("Agg")
    names = {"__name__": "example"}
    for code in blocks:
        exec(code, names)
    plt.close("all")
    return names


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != TASKS], ids=lambda page: page.name
)
def test_examples_run(page, monkeypatch, tmp_path):
    write_download(tmp_path / "download.csv")
    assert "pp_drcc" in run(examples(page), monkeypatch, tmp_path)


def test_the_first_steps_take_a_real_download(data, monkeypatch, tmp_path):
    shutil.copy(data / "exports" / "transnetbw_wind_2015-10.csv", tmp_path / "download.csv")
    net = run(examples(ROOT / "docs" / "index.md"), monkeypatch, tmp_path)["net"]
    assert net.OPF_converged and net.res_drcc.reserve_up_mw[0] > 40


@pytest.fixture
def task(monkeypatch, tmp_path):
    def done(number):
        code = examples(TASKS)[number]
        assert len([line for line in code.splitlines() if line]) <= 10
        return run([code], monkeypatch, tmp_path)

    return done


def test_task_see_what_binds(task):
    names = task(0)
    lines = names["summary"].binding.query("et == 'line'")
    assert len(lines) and lines.causes.str.contains("plant_").all()
    np.testing.assert_allclose(names["net"].res_line.loading_with_margin_percent[lines.element], 100)


def test_task_secure_outages(task):
    with pytest.warns(UserWarning, match="splits the grid"):
        net = task(1)["net"]
    planned = pp_drcc.apply_dispatch(net)
    for line in net.res_drcc_outage.query("et == 'line' and status == 'secured'").element:
        planned.line["in_service"] = planned.line.index != line
        pp.rundcpp(planned)
        assert planned.res_line.loading_percent.max() <= 120 + 1e-6


def test_task_a_week_with_a_battery(task):
    study = task(2)["study"]
    energy = study.units.query("et == 'storage'").energy_mwh
    assert study.totals().solved_hours.item() == 168
    assert energy.between(-1e-6, 60 + 1e-6).all() and np.ptp(energy) > 5


def test_task_hosting_capacity(task):
    table = task(3)["table"]
    assert table.limit[43] == "max_vm_pu" and (table.status == "limited").all()
    # Bisection with runpp gives these without errors, whose margin is 2.81 times 5% of the plant.
    np.testing.assert_allclose(table.capacity_mw * 1.1405, [4.667, 1.107, 4.383], rtol=0.005)


def test_task_reserve_requirement(task, tmp_path):
    write_download(tmp_path / "download.csv", "h")
    band = task(4)["band"]
    assert band.error_mw.between(band.lower_mw, band.upper_mw).mean() == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if path.name == "api.md" and anchor:
            assert f"::: {anchor}\n" in path.read_text(encoding="utf-8")
        elif anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_api_page_has_everything_public():
    listed = re.findall(r"^::: pp_drcc\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"), flags=re.M)
    assert sorted(listed) == sorted(pp_drcc.__all__)
    assert all(hasattr(pp_drcc, name) for name in listed)
