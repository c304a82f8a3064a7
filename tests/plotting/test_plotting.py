import copy
import json
import subprocess
import sys

import matplotlib
import numpy as np
import pandapower as pp
import pytest
from helpers import PAPER_ERRORS, fresh, scaled
from matplotlib.figure import Figure
from pictures import BAD_MATH, drawn, labelled, legend, spans, texts

import pp_drcc
from pp_drcc import Box, Ellipsoid, Gaussian, InputError, Moments, plotting
from pp_drcc.plotting.layout import bus_positions

matplotlib.use("Agg")
SAMPLES = pp_drcc.networks.synthetic_errors(1_000)


@pytest.fixture(scope="module")
def solved():
    net = fresh()
    net.gen["name"] = net.line["name"] = BAD_MATH
    return net, pp_drcc.run_drcc_opf(net, PAPER_ERRORS)


def test_errors_show_mean_and_region():
    samples = SAMPLES.set_axis([BAD_MATH, "_b"], axis=1)
    ax = drawn(plotting.plot_errors, samples, Ellipsoid([-2, -1], np.diag([4, 1])))
    x, y = labelled(ax.lines, "mode region").get_data()
    assert (x + 2) ** 2 / 4 + (y + 1) ** 2 == pytest.approx(1)
    assert labelled(ax.lines, "mean").get_xydata()[0] == pytest.approx(samples.mean().to_numpy())
    assert ax.get_xlabel().startswith(BAD_MATH)


def test_many_errors_show_their_sum():
    samples = pp_drcc.networks.synthetic_errors(500, mean_mw=[1, 2, 3])
    ax = drawn(plotting.plot_errors, samples, Box([0, 1, 2], [2, 3, 5]))
    band = labelled(ax.patches, "mode region")
    x = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    assert (x.min(), x.max()) == pytest.approx((3, 10))
    assert labelled(ax.lines, "mean").get_xdata()[0] == pytest.approx(samples.sum(axis=1).mean())


def test_dispatch_shows_the_units_with_most_reserve(solved):
    net, _ = solved
    ax = drawn(plotting.plot_dispatch, net, max_units=2)
    top = net.res_gen.nlargest(2, "participation")
    assert texts(ax.get_yticklabels()) == [f"{BAD_MATH} (gen {i})" for i in top.index]
    assert spans(ax, "up reserve") == pytest.approx(np.c_[top.p_mw, top.p_mw + top.reserve_up_mw])
    assert spans(ax, "down reserve") == pytest.approx(np.c_[top.p_mw - top.reserve_down_mw, top.p_mw])
    assert "2 of 6" in ax.get_title()


def test_loading_shows_the_branches_nearest_their_limits(solved):
    net, _ = solved
    ax = drawn(plotting.plot_loading, net, max_branches=6)
    top = net.res_line.nlargest(6, "loading_with_margin_percent").sort_values("loading_percent")
    shown = spans(ax, "margin")
    assert shown[shown[:, 0].argsort()] == pytest.approx(
        top[["loading_percent", "loading_with_margin_percent"]].values
    )
    assert labelled(ax.lines, "limit").get_xdata() == pytest.approx(100)


def test_prices_stand_at_their_geodata(solved):
    net, _ = solved
    before = pp.to_json(net)
    ax = drawn(plotting.plot_grid, net)
    points = ax.collections[1]
    assert points.get_array().tolist() == net.res_bus.lam_p.tolist()
    assert points.get_offsets().tolist() == [json.loads(geo)["coordinates"] for geo in net.bus.geo]
    assert (
        len(labelled(ax.collections, "binding limit").get_segments())
        == (net.res_line.shadow_price > 1e-6).sum()
    )
    assert pp.to_json(net) == before


def test_risk_comes_from_a_summary_or_an_evaluation(solved):
    net, summary = copy.deepcopy(solved[0]), solved[1]
    net.bus["geo"] = None
    evaluation = pp_drcc.evaluate(net, SAMPLES)
    observed = 100 * (1 - evaluation.constraints.query("et == 'line'").reliability.min())
    for source, largest in ((summary, 5), (summary.risks, 5), (evaluation, observed)):
        ax = drawn(plotting.plot_grid, net, source)
        assert ax.collections[2].get_array().max() == pytest.approx(largest, rel=1e-3)


def test_every_kind_of_branch_and_a_plain_opf_can_be_drawn():
    net = fresh()
    mv, lv, coupled, far = (pp.create_bus(net, kv) for kv in (20, 10, 135, 135))
    pp.create_bus(net, 135, in_service=False)
    pp.create_transformer3w(net, 3, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=0)
    pp.create_switch(net, 3, coupled, "b")
    pp.create_impedance(net, coupled, far, 0, 0.1, sn_mva=8)
    pp.create_load(net, far, 2)
    pp_drcc.run_drcc_opf(net, None)
    assert len(drawn(plotting.plot_grid, net).collections[0].get_segments()) == 41 + 4
    ax = plotting.plot_loading(net, max_branches=99, ax=Figure().subplots())
    names = texts(ax.get_yticklabels())
    assert len(names) == 43
    assert spans(ax, "at the forecast")[names.index("impedance 0"), 1] == pytest.approx(25)


@pytest.mark.parametrize("side", [5, 40])
def test_layout_keeps_neighbours_near_and_buses_apart(side):
    cells = np.arange(side**2).reshape(side, side)
    edges = np.r_[
        np.c_[cells[1:].ravel(), cells[:-1].ravel()], np.c_[cells[:, 1:].ravel(), cells[:, :-1].ravel()]
    ]
    net = fresh(pp.create_empty_network)
    pp.create_buses(net, side**2 + 1, 110)  # The last is an island.
    xy = bus_positions(net, edges)
    assert len(np.unique(xy, axis=0)) == len(net.bus)
    assert (
        np.linalg.norm(xy[edges[:, 0]] - xy[edges[:, 1]], axis=1).max() < 3 * np.ptp(xy, axis=0).min() / side
    )


def test_tradeoff_keeps_names_literal():
    sets = {"_first": Gaussian(), BAD_MATH: Moments()}
    table = pp_drcc.compare(fresh(), scaled(PAPER_ERRORS, 3), sets, 3 * SAMPLES)
    ax = drawn(plotting.plot_tradeoff, table)
    assert legend(ax) == [
        "_first",
        f"{BAD_MATH} (no solution)",
    ]
    row = table.loc["_first"]
    assert ax.lines[0].get_xydata().tolist() == [[100 * row.reliability_mean, row.total_cost]]
    assert ax.lines[-1].get_xdata()[0] == 95 and texts(ax.texts) == ["target 95%"]
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)
    assert drawn(plotting.plot_tradeoff, table, target=0.99).lines[-1].get_xdata()[0] == 99


def test_tradeoff_marks_a_calibration():
    study = pp_drcc.calibrate(
        fresh(), pp_drcc.ForecastErrors.from_samples(SAMPLES), 0.9, sets=[Gaussian()], n_folds=2
    )
    trials, target, chosen = drawn(plotting.plot_tradeoff, study).lines
    assert trials.get_ydata().tolist() == study.trials.total_cost.tolist()
    assert (target.get_xdata()[0], chosen.get_ydata()[0]) == (90, study.total_cost)


def test_convergence_makes_its_own_figure(solved):
    from matplotlib import pyplot

    ax = plotting.plot_convergence(solved[1])
    ax.figure.draw_without_rendering()
    pyplot.close(ax.figure)
    assert ax.lines[0].get_ydata() == pytest.approx(solved[1].history.violation_mw.to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: plotting.plot_dispatch(fresh()), "no result"),
        (lambda net: plotting.plot_dispatch(net, ax=Figure()), "one matplotlib Axes"),
        (lambda net: plotting.plot_grid(net, "risk"), "risk must be"),
        (lambda net: plotting.plot_errors(PAPER_ERRORS), "needs samples"),
        (lambda net: plotting.plot_errors(SAMPLES, columns=["wind0"]), "Did you mean 'wind_0'"),
        (lambda net: plotting.plot_errors(SAMPLES, [0, 0, 0]), "3 entries"),
        (lambda net: plotting.plot_tradeoff(SAMPLES), "later_errors"),
        (lambda net: plotting.plot_convergence(net), "what run_drcc_opf returns"),
    ],
)
def test_bad_input(solved, call, message):
    with pytest.raises(InputError, match=message):
        call(solved[0])


def test_without_extras_the_demo_runs_quietly_and_a_plot_names_its_extra():
    script = """
import runpy, sys
sys.modules.update(dict.fromkeys(["matplotlib", "openpyxl", "matpowercaseframes"]))
import pp_drcc
try:
    pp_drcc.plotting.plot_errors([[1.0], [2.0]], [1.5])
except ImportError as error:
    print(error)
runpy.run_module("pp_drcc", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", script, "demo"], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert "'plot' extra" in done.stdout
    assert "Joint reliability" in done.stdout
