"""Tables as errors, plants for stock nets, and what a newcomer's slips are answered with."""

import inspect
from importlib import metadata

import numpy as np
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_drcc
from pp_drcc import InputError, Moments, networks, progress
from pp_drcc.keywords import SolveOptions
from pp_drcc.run import OPTIONS

HISTORY = networks.synthetic_errors(300)
WITH_NEW = HISTORY.assign(new=HISTORY.wind_0 / 66.8)
QUICK = {"ambiguity": Moments(), "epsilon": 0.2}
CALLS = {
    "run_drcc_opf": lambda net, errors, **more: (
        pp_drcc.run_drcc_opf(net, errors(HISTORY), **QUICK, **more).total_cost
    ),
    "run_study": lambda net, errors, **more: pp_drcc.run_study(
        net, errors(HISTORY), sweep={"epsilon": [0.2]}, ambiguity=Moments(), **more
    ).cases.total_cost.item(),
    "compare": lambda net, errors, **more: pp_drcc.compare(
        net, errors(HISTORY), [Moments()], epsilon=0.2, **more
    ).total_cost.item(),
    "calibrate": lambda net, errors, **more: (
        pp_drcc.calibrate(net, errors(HISTORY), 0.55, sets=[Moments()], n_folds=2, **more).total_cost
    ),
    "hosting_capacity": lambda net, errors, **more: (
        pp_drcc.hosting_capacity(net, errors(WITH_NEW), 25, resolution_mw=10, **QUICK, **more).capacity_mw
    ),
    "hosting_capacities": lambda net, errors, **more: pp_drcc.hosting_capacities(
        net, errors(WITH_NEW), [25], resolution_mw=10, **QUICK, **more
    ).capacity_mw.item(),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_table_serves_as_errors(name):
    wrapped = CALLS[name](networks.case30_wind(), pp_drcc.ForecastErrors.from_samples)
    assert CALLS[name](networks.case30_wind(), pd.DataFrame) == pytest.approx(wrapped) != 0


def test_a_table_that_was_edited_in_place_is_read_again():
    net, table = networks.case30_wind(), HISTORY.copy()
    before = pp_drcc.run_drcc_opf(net, table, **QUICK).reserve_up_mw
    table *= 0.5
    assert pp_drcc.run_drcc_opf(net, table, **QUICK).reserve_up_mw == pytest.approx(before / 2)


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_keyword_is_blamed_on_the_function_called(name):
    with pytest.raises(
        TypeError, match=f"^{name} has no keyword 'contingency'. Did you mean 'contingencies'"
    ):
        CALLS[name](networks.case30_wind(), pd.DataFrame, contingency="all")


@pytest.mark.parametrize("name", CALLS)
def test_signatures_show_the_solves_options(name):
    shown = inspect.signature(getattr(pp_drcc, name)).parameters
    assert set(SolveOptions.__annotations__) == set(OPTIONS)
    for option in ("reserve_cost_factor", "contingencies", "ac", "time_limit"):
        assert shown[option].default == OPTIONS[option]


@pytest.mark.parametrize("name", CALLS)
def test_only_a_slow_call_shows_a_bar_and_only_its_own(name, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e9)
    CALLS[name](networks.case30_wind(), pd.DataFrame, **({"progress": False} if name == "run_study" else {}))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    CALLS[name](networks.case30_wind(), pd.DataFrame)
    shown = capsys.readouterr().err
    assert shown and [each for each in CALLS if f"{each}:" in shown and each != name] == []


def test_plants_get_the_historys_shape_at_their_own_size():
    net = pn.case39()
    errors = pp_drcc.add_plants(net, HISTORY, [3, 15], [300, 200], std_mw=[30, 10])
    assert net.sgen[["name", "bus", "p_mw"]].values.tolist() == [["plant_0", 3, 300], ["plant_1", 15, 200]]
    np.testing.assert_allclose(errors.std(), [30, 10])
    np.testing.assert_allclose(errors / errors.std(), HISTORY / HISTORY.std())
    pp_drcc.run_drcc_opf(net, errors, **QUICK)
    total = errors.sum(axis=1)
    assert net.res_drcc.reserve_up_mw[0] == pytest.approx(2 * total.std() - total.mean(), rel=0.002)
    assert net.res_sgen.p_mw.tolist() == [300, 200]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"buses": [3, 99]}, "not 99"),
        ({"buses": [3, 4, 5]}, "2 columns"),
        ({"p_mw": [1, 2, 3]}, "p_mw must be"),
        ({"std_mw": -1}, "std_mw must be"),
        ({"names": ["a", "a"]}, "already taken"),
        ({"history": HISTORY.assign(wind_1=2.0)}, "wind_1 of history never varies"),
    ],
)
def test_plants_that_are_refused_leave_the_net_alone(arguments, message):
    net = networks.case30_wind()
    with pytest.raises(InputError, match=message):
        pp_drcc.add_plants(net, **{"history": HISTORY, "buses": [3, 4], "p_mw": 9, "std_mw": 1} | arguments)
    assert len(net.sgen) == 2


def test_slips_get_their_mend():
    net = networks.case30_wind()
    with pytest.raises(InputError, match=r"for 95% reliability, write 0\.05"):
        pp_drcc.run_drcc_opf(net, HISTORY, epsilon=0.95)
    with pytest.raises(InputError, match=r"errors\.at\(forecast_mw\)"):
        pp_drcc.run_drcc_opf(net, pp_drcc.ConditionalErrors(0 * HISTORY, HISTORY, min_samples=100))
    with pytest.raises(InputError, match="which elements"):
        pp_drcc.run_drcc_opf(net, pd.DataFrame(HISTORY.to_numpy()))


@pytest.mark.parametrize(
    ("history", "message"), [(HISTORY[:10], "only 10 rows"), (HISTORY.abs() / 4, "look like outputs")]
)
def test_a_doubtful_history_is_warned_of(history, message):
    with pytest.warns(UserWarning, match=message) as caught:
        pp_drcc.run_drcc_opf(networks.case30_wind(), history, **QUICK)
    assert [each.filename for each in caught] == [__file__]


def test_the_version_is_the_packages():
    assert pp_drcc.__version__ == metadata.version("pp-drcc")


def test_a_column_that_a_net_has_twice_is_named():
    net = networks.case30_wind()
    net.load = pd.concat([net.load, net.load[["p_mw"]]], axis=1)
    with pytest.raises(InputError, match=r"net\.load has the column 'p_mw' more than once"):
        pp_drcc.run_drcc_opf(net, None)
