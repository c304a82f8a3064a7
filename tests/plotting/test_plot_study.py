import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import error_on, two_buses
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from pictures import BAD_MATH, drawn, legend, texts

import pp_drcc
from pp_drcc import InputError, plotting

HOURS = pd.date_range("2024-03-31", periods=8, freq="h", tz="Europe/Berlin").delete([4, 5])
LOAD = [30.0, 80.0, 500.0, 40.0, 90.0, 30.0]
CAME = [1.0, -4.0, 0.0, 12.0, 2.0, 0.0]


def studied(net=None, times=HOURS, load=LOAD, **arguments):
    """The margin is 10 MW each way. The line carries 60 MW at 10, and the gen serves the rest at 20."""
    net = two_buses(line_mw=60) if net is None else net
    profiles = None if times is None else {("load", "p_mw"): pd.DataFrame({0: load}, times)}
    given = {
        "profiles": profiles,
        "ambiguity": pp_drcc.Moments(),
        "progress": False,
        "reserve_cost_factor": 0,
    }
    given |= {} if "epsilon" in arguments.get("sweep", {}) else {"epsilon": 0.2}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* cases were not solved")
        return pp_drcc.run_study(net, error_on("load", 0, 5), **given | arguments)


def panels(study, **keywords):
    return {ax.get_ylabel(): ax for ax in drawn(plotting.plot_study, study, **keywords).figure.axes}


def extent(band, x):
    """The lowest and highest point of a band of steps at x, or None where it has a gap."""
    for path in band.get_paths():
        edges = zip(path.vertices, path.vertices[1:], strict=False)
        if heights := [y for (a, y), (b, _) in edges if min(a, b) < x < max(a, b)]:
            return pytest.approx((min(heights), max(heights)), abs=1e-4)
    return None


def middles(times):
    return date2num((times + pd.Timedelta("30min")).to_pydatetime())


@pytest.fixture(scope="module")
def hours():
    return studied(realised=np.array(CAME)[:, None])


def test_the_stack_meets_the_load_and_leaves_out_failed_and_missing_hours(hours):
    ax = panels(hours)["dispatch (MW)"]
    grid, gen, unsolved = ax.collections
    x = middles(HOURS)
    assert [extent(grid, x[1]), extent(gen, x[1])] == [(0, 60), (60, 80)]
    assert [extent(unsolved, each) is not None for each in x] == [mw == 500 for mw in LOAD]
    assert extent(grid, x[2]) is None and extent(grid, x[3] + 1 / 24) is None
    demand = ax.lines[0].get_ydata()
    assert demand[np.isfinite(demand)][::2] == pytest.approx([30, 80, 40, 90, 30])
    assert legend(ax) == ["demand", "gen 0", "ext_grid 0", "no solution"]
    assert ax.get_title() == "5 of 6 solved, 80.0% reliable"


def test_more_load_than_forecast_is_a_deficit_against_the_reserve(hours):
    ax = panels(hours)["total error (MW)"]
    assert extent(ax.collections[0], middles(HOURS)[0]) == (-10, 10)
    _, errors, missed = ax.lines
    assert errors.get_ydata()[np.isfinite(errors.get_ydata())][::2].tolist() == [-1, 4, -12, -2, 0]
    assert missed.get_xydata() == pytest.approx(np.array([[middles(HOURS)[3], -12]]), abs=1e-6)


def test_up_reserve_lies_below_zero():
    biased = error_on("load", 0, 5, mean=3)
    study = pp_drcc.run_study(
        two_buses(), biased, sweep={"epsilon": [0.2]}, ambiguity=pp_drcc.Moments(), progress=False
    )
    assert extent(panels(study)["total error (MW)"].collections[0], 0) == (-13, 7)


def test_prices_spread_behind_the_line_and_a_dead_bus_has_none():
    net = two_buses(line_mw=60)
    pp.create_bus(net, 110)
    band = panels(studied(net))["price per MW"].collections[0]
    assert [extent(band, x) for x in middles(HOURS)[:2]] == [(10, 10), (10, 20)]


def test_a_battery_charges_below_zero_and_its_energy_stands_at_the_periods_end():
    net, times = two_buses(line_mw=60), HOURS[:2]
    pp.create_storage(
        net, 1, 0, 10, soc_percent=0, controllable=True, min_p_mw=-20, max_p_mw=20, name=BAD_MATH
    )
    found = panels(studied(net, times, [30.0, 90.0], horizon="2h"))
    (energy,) = found["stored energy (MWh)"].lines
    assert energy.get_xydata() == pytest.approx(np.c_[middles(times) + 1 / 48, [10, 0]], abs=1e-4)
    assert extent(found["dispatch (MW)"].collections[-1], middles(times)[0]) == (-10, 0)
    assert "storage 0" in legend(found["stored energy (MWh)"])[0]


def test_small_units_are_summed_by_table():
    net = two_buses(line_mw=60)
    pp.create_sgens(net, [1, 1, 1], [1.0, 2.0, 3.0], controllable=False)
    ax = panels(studied(net, HOURS[:1], [40.0]), max_units=1)["dispatch (MW)"]
    assert legend(ax) == ["demand", "3 other sgens", "ext_grid 0"]
    assert extent(ax.collections[1], middles(HOURS)[0]) == (34, 40)


def test_a_sweep_over_time_has_columns_and_can_be_selected():
    study = studied(sweep={"epsilon": [0.2, 0.1, 0.3, 0.4]}, soft_limit_penalty=1e3)
    axes = drawn(plotting.plot_study, study).figure.axes
    assert [ax.get_title().split("\n")[0] for ax in axes[:3]] == [
        f"epsilon = {each} ({i + 1} of 4)" for i, each in enumerate([0.2, 0.1, 0.3])
    ]
    assert [extent(ax.collections[0], middles(HOURS)[0]) for ax in axes[3:5]] == [(-10, 10), (-15, 15)]
    assert "soft limits broken" in legend(axes[2]) and axes[-1].get_yscale() == "symlog"
    found = panels(study, select={"epsilon": 0.1, "time": slice(None, "2024-03-31 01:00")})
    assert found["dispatch (MW)"].get_title() == "epsilon = 0.1\n2 of 2 solved"


def test_a_sweep_alone_has_bars_with_its_labels_as_text():
    sweep = {"epsilon": {BAD_MATH: 0.2, "_b": 0.1}}
    found = panels(studied(times=None, sweep=sweep, realised=np.array([[0.0], [12.0]])))
    assert texts(found["reliability (%)"].get_xticklabels()) == [BAD_MATH, "_b"]
    assert found["reliability (%)"].lines[0].get_ydata().tolist() == [50, 100]
    assert extent(found["cost"].collections[0], 0) == (0, 500)


@pytest.mark.parametrize("times", [pd.RangeIndex(6), HOURS[::-1].tz_localize(None), pd.Index(list("abcdef"))])
def test_any_index_serves_as_time(times):
    demand = panels(studied(times=times))["dispatch (MW)"].lines[0].get_ydata()
    expected = [30, 80, 40, 90, 30][:: -1 if isinstance(times, pd.DatetimeIndex) else 1]
    assert demand[np.isfinite(demand)][::2] == pytest.approx(expected)


def test_a_study_without_any_solution_says_so_on_free_axes():
    ax = Figure().add_axes((0.1, 0.1, 0.7, 0.8))
    plotting.plot_study(studied(load=[500.0] * 6), ax=ax).figure.draw_without_rendering()
    assert ax.get_title() == "0 of 6 solved" and "no solution" in legend(ax)
    assert ax.figure.axes[-1].get_position().y0 == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("select", "message"),
    [({"tim": 0}, "Did you mean 'time'"), ({"time": "2020"}, "no case with time"), (0.05, "must be a dict")],
)
def test_bad_selection(hours, select, message):
    with pytest.raises(InputError, match=message):
        plotting.plot_study(hours, select=select)
    with pytest.raises(InputError, match="what run_study"):
        plotting.plot_study(hours.cases)
