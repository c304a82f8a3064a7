"""Outages, binding and broken limits, and risk against epsilon."""

import warnings

import numpy as np
import pandapower as pp
import pytest
from helpers import PAPER_ERRORS, add_line, error_on, fresh, replay, two_buses
from matplotlib.colors import to_hex
from matplotlib.text import Text
from pictures import BAD_MATH, drawn, labelled, legend, spans, texts

import pp_drcc
from pp_drcc import plotting
from pp_drcc.plotting.canvas import BINDING, BROKEN


def solve(net, errors, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Soft limits are broken|The outage of")
        return pp_drcc.run_drcc_opf(net, errors, **options)


def twin_lines(load_mw):
    """Two lines of 220 MW, and no unit beside the load, whose margin is 2 x 5 MW under Moments at 0.2."""
    net = two_buses(load_mw, 220)
    add_line(net, 0, 1, 220)
    net.gen["in_service"], net.ext_grid["max_p_mw"], net.line["name"] = False, 1000, [BAD_MATH, None]
    return net


def colours(collection):
    return {to_hex(each).upper() for each in collection.to_rgba(collection.get_array())}


@pytest.fixture(scope="module")
def outages():
    net = fresh()
    return net, solve(
        net, PAPER_ERRORS, contingencies="all", soft_limit_penalty=1e3, emergency_rating_factor=1.1
    )


@pytest.mark.parametrize("factor", [1, 1.5])
def test_a_line_at_half_load_is_shown_broken_after_its_twin_fails(factor):
    net = twin_lines(220 + 220 * (factor > 1))
    options = {"ambiguity": pp_drcc.Moments(), "epsilon": 0.2, "emergency_rating_factor": factor}
    solve(net, error_on("load", 0, 5), contingencies={"line": [1]}, soft_limit_penalty=1e3, **options)
    load, ax = net.load.p_mw[0], drawn(plotting.plot_loading, net)
    assert texts(ax.get_yticklabels())[0] == f"{BAD_MATH} (line 0)\nwith line 1 out"
    assert spans(ax, "margin")[0] == pytest.approx(np.array([load, load + 10]) / 2.2)
    assert spans(ax, "broken")[0] == pytest.approx([100 * factor, (load + 10) / 2.2])
    assert labelled(ax.lines, "nothing out").get_xdata() == pytest.approx([load / 4.4])
    assert texts(ax.texts)[0] == f"{load + 10 - 220 * factor:.0f} MW over"


def test_each_branch_stands_in_the_outage_that_rundcpp_finds_worst():
    net, lines = fresh(), [2, 5, 17, 24, 40]
    solve(net, None, contingencies={"line": lines}, soft_limit_penalty=1e3)
    loading = np.array([replay(net, outage=("line", i)).res_line.loading_percent.fillna(0) for i in lines])
    worst = np.maximum(loading.max(axis=0), net.res_line.loading_percent)
    ax = drawn(plotting.plot_loading, net, max_branches=99, size=(8, 16))
    assert len(spans(ax, "at the forecast")) == 41
    for label, (_, shown) in zip(texts(ax.get_yticklabels()), spans(ax, "at the forecast"), strict=True):
        line, *out = (int(word) for word in label.split() if word.isdigit())
        assert shown == pytest.approx(worst[line], abs=1e-4)
        state = loading[lines.index(out[0])] if out else net.res_line.loading_percent
        assert shown == pytest.approx(state[line], abs=1e-4)
    assert "margin not shown" in legend(ax)


def test_a_winding_is_shown_after_an_outage():
    net = two_buses(0, 1000)
    mv, lv = (pp.create_bus(net, kv) for kv in (20, 10))
    for _ in range(2):
        pp.create_transformer3w(net, 1, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pp.create_load(net, mv, 30)
    solve(net, None, contingencies={"trafo3w": [1]}, soft_limit_penalty=1e3)
    ax = drawn(plotting.plot_loading, net)
    assert texts(ax.get_yticklabels())[0] == "trafo3w 0\nwith trafo3w 1 out"
    assert spans(ax, "broken") == pytest.approx(np.array([[100, 120]]))
    assert "trafo3w 0\nwith trafo3w 1 out: 5 MW over" in texts(drawn(plotting.plot_grid, net).texts)


def test_broken_and_binding_differ_on_bars_and_maps(outages):
    net, _ = outages
    broken = net.res_line.index[net.res_line.overload_mw > 0]
    binding = net.res_line.index[net.res_line.shadow_price > 1e-4].difference(broken)
    assert len(broken) and len(binding)
    ax = drawn(plotting.plot_loading, net)
    rows = [int(label.split()[1]) for label in texts(ax.get_yticklabels())]
    assert sorted(rows[int(y)] for y in labelled(ax.lines, "binding").get_ydata()) == list(binding)
    assert sorted(rows[round(bar.get_center()[1])] for bar in labelled(ax.containers, "broken")) == list(
        broken
    )

    ax = drawn(plotting.plot_grid, net, size=(11, 8))
    names = {int(each.get_text().split()[1]): each for each in ax.texts if each.get_text().startswith("line")}
    assert set(names) == {*broken, *binding}
    assert {line for line, each in names.items() if each.get_color() == BROKEN} == set(broken)
    for label, lines, colour in (("binding limit", binding, BINDING), ("broken limit", broken, BROKEN)):
        marked = labelled(ax.collections, label)
        assert (len(marked.get_segments()), to_hex(marked.get_color()[0]).upper()) == (len(lines), colour)
        middles = np.mean(marked.get_segments(), axis=1)
        assert np.array([names[line].xy for line in lines]) == pytest.approx(middles)


def test_names_that_do_not_fit_are_counted_and_none_overlap(outages):
    ax = drawn(plotting.plot_grid, outages[0], size=(7, 3.5))
    names = [each for each in ax.texts if each.get_text().startswith("line")]
    boxes = [Text.get_window_extent(each) for each in names]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert f"and {(outages[0].res_line.shadow_price > 1e-4).sum() - len(names)} more" in texts(ax.texts)


def test_a_unit_that_is_short_comes_first():
    net = two_buses(50)
    net.gen["max_p_mw"], net.ext_grid["max_p_mw"], net.gen["max_reserve_up_mw"] = 0, 55, 0
    solve(net, error_on("load", 0, 5), ambiguity=pp_drcc.Moments(), epsilon=0.2, soft_limit_penalty=1e3)
    ax = drawn(plotting.plot_dispatch, net)
    assert texts(ax.get_yticklabels())[0] == "ext_grid 0"
    assert spans(ax, "broken") == pytest.approx(np.array([[55, 60]])) and texts(ax.texts) == ["5 MW short"]
    net.ext_grid["max_p_mw"], net.gen["max_p_mw"] = 55, 100
    solve(net, error_on("load", 0, 5), ambiguity=pp_drcc.Moments(), epsilon=0.2)
    ax = drawn(plotting.plot_dispatch, net)
    assert 55 in labelled(ax.lines, "binding").get_xdata() and "broken" not in legend(ax)


@pytest.mark.parametrize("options", [{}, {"epsilon": 0.2}, {"epsilon": 0.04, "epsilon_branch": 0.1}])
def test_a_healthy_plan_is_orange_at_worst(options):
    net = fresh()
    ax = drawn(plotting.plot_grid, net, solve(net, PAPER_ERRORS, **options))
    shown = [each for each in ax.collections if each.get_array() is not None]
    assert all(each.get_array().max() < 1.05 * 100 * net.res_drcc.epsilon[0] for each in shown)
    assert to_hex(shown[0].to_rgba(shown[0].get_array().max())).upper() == BINDING
    assert {f"line {i}" for i in net.res_line.index[net.res_line.shadow_price > 1e-4]} <= set(texts(ax.texts))
    assert ("own ε" in ax.figure.axes[1].get_ylabel()) == ("epsilon_branch" in options)


def test_errors_larger_than_planned_for_are_red_and_named():
    net = fresh()
    solve(net, PAPER_ERRORS)
    evaluation = pp_drcc.evaluate(net, 3 * pp_drcc.networks.synthetic_errors(500))
    worst = evaluation.constraints.query("et == 'line'").nsmallest(1, "reliability").iloc[0]
    ax = drawn(plotting.plot_grid, net, evaluation)
    assert "#5C0410" in colours(ax.collections[2])
    assert f"line {worst.element}: {1 - worst.reliability:.1%}" in texts(ax.texts)


def test_broken_voltages_are_red_and_named():
    pytest.importorskip("casadi")
    net = fresh(pp_drcc.networks.feeder_wind)
    net.sgen["controllable"] = False
    solve(net, error_on("sgen", 0, 0.1), ac=True, soft_limit_penalty=1e3)
    high = net.res_bus.vm_pu + net.res_bus.margin_up_pu
    bands = np.array(labelled(drawn(plotting.plot_voltages, net).collections, "broken").get_segments())
    assert bands[:, 1] == pytest.approx(np.c_[high.index, high][high > 1.05])
    assert f"north 6 (bus 7): {high[7] - 1.05:.3g} pu outside" in texts(drawn(plotting.plot_grid, net).texts)
