"""The formats of read_net, and what a .m file may say."""

import gc

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matpower_files import TWO_BUSES, branch, bus, case_text
from scipy.io import savemat

import pp_drcc
from pp_drcc import InputError, read_net

INDEX_NAMES = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV, ZONE, VMAX, VMIN, LAM_P, LAM_Q, MU_VMAX, MU_VMIN] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
"""
CONVERSION = """Vbase = mpc.bus(1, BASE_KV) * 1e3;  %% in volts
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "case.m").write_text(text, encoding="utf-8")
        return read_net(str(tmp_path / "case.m"))

    return read


@pytest.mark.parametrize("names", ["define_constants;\n", INDEX_NAMES])
def test_a_feeder_in_kilowatts_and_ohms(read, names):
    feeder = case_text(bus=[bus(1, 3, kv=11), bus(2, 1, 2000, kv=11)], branch=[branch(r=0.2, x=0.4)])
    power_factor = (
        "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:,3) = mpc.bus(:,3) .* pf"
    )
    net = read(feeder + names + CONVERSION + power_factor)
    assert net.line.loc[0, ["r_ohm_per_km", "x_ohm_per_km"]].tolist() == pytest.approx([0.2, 0.4])
    assert net.load.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([1.6, 1.2])


@pytest.mark.parametrize(
    "code",
    [
        "mpc.gen = [mpc.gen; 2 0 0 99 -99 1 100 1 300 0];",
        "mpc = scale_load(2, mpc);",
        "mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 50 0];",
        "mpc.baseMVA = 10;",
        "mpc.branch(1, 6) = 30;",
        "mpc.branch(1, :) = [];",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * 2;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3 + 1;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;",
        "mpc.bus(:, 10) = mpc.bus(:, 10) / 1e3;",
        "mpc.('bus') = [];",
        "mpc.dcline = [1 2 3]';",
        "mpc.dcline = [1 2] + [3 4];",
        "mpc.dcline = [1 - 2];",
        "mpc.note = 'a % b'; eval('mpc.baseMVA = 1');",
        "x = evalc('mpc.baseMVA = 1');",
        "x = 2^3^2;",
        "more_changes",
        "load other.mat",
        "if 1, mpc.areas = [1 1]; end",
        "if 0, x = 1; else, mpc.areas = [1 1]; end",
        "for k = 1:2",
        "mpc.dcline = [1 2 3",
    ],
)
def test_other_code_is_refused_by_line(read, code):
    with pytest.raises(InputError, match=r"case\.m: line 21 \("):
        read(case_text() + "% It's only a comment.\n\n" + code + "\n")


@pytest.mark.parametrize(
    "code",
    [
        "%{\nmpc.baseMVA = 1;\n  %{\n  %}\nmpc.baseMVA = 2;\n%}",
        "fixed = 0;\nif fixed\n  for k = 1:2\n    mpc.bus(k, 3) = 0;\n  end\nend",
        "mpc.note = 'it''s 5% ]; mpc.baseMVA = 1'; disp('read')\nend",
        "return\nmpc.baseMVA = 1;",
    ],
)
def test_code_that_changes_nothing_passes(read, code):
    net = read(case_text() + code)
    assert (net.sn_mva, net.load.p_mw.tolist()) == (100, [100])


def test_tables_in_any_layout(read):
    text = (
        case_text()
        .replace("mpc", "s")
        .replace("100.0 0.0", "300/3, ... continued\n 0 ")
        .replace(";\n", " % [\r\n")
    )
    net = read(text + "s.gen_name = {'O''Hare; 5%' 'CT'; \"b\", 'CC'};\ns.bus_name = {'x', 'y'}';")
    assert net.load.p_mw.tolist() == [100]
    assert [net.ext_grid.name[0], net.gen.name[0], *net.bus.name] == ["O'Hare; 5%", "b", "x", "y"]


@pytest.mark.parametrize("wrap", [lambda case: {"mpc": case}, lambda case: {"mine": case}, lambda case: case])
def test_mat_files(tmp_path, wrap):
    names = np.array(["x", "y"], dtype=object)
    savemat(tmp_path / "case.mat", wrap({"baseMVA": 100, "version": "2", "bus_name": names, **TWO_BUSES}))
    net = read_net(tmp_path / "case.mat")
    assert net.bus.name.tolist() == ["x", "y"]
    assert pp_drcc.run_drcc_opf(net, None).total_cost == pytest.approx(1000)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(("name", "save"), [("net.json", pp.to_json), ("net.xlsx", pp.to_excel)])
@pytest.mark.parametrize("dtype", [object, float, "boolean"])
def test_a_saved_net_means_the_same(read, tmp_path, name, save, dtype):
    net = read(case_text(gencost=[[2, 0, 0, 2, 30, 0, 0, 0, 0, 0], [1, 0, 0, 3, 0, 5, 20, 205, 60, 1805]]))
    pp.create_sgen(net, 1, 50.0)
    for et in ("gen", "sgen", "load"):
        net[et]["controllable"] = pd.Series([np.nan], dtype=dtype)
    save(net, str(tmp_path / name))
    gc.collect()  # pandapower 3.0 leaves the workbook open
    saved = read_net(tmp_path / name)
    assert saved.pwl_cost.points[0] == [[0, 20, 10], [20, 60, 40]]
    assert pp_drcc.run_drcc_opf(saved, None).total_cost == pytest.approx(5 + 20 * 10 + 30 * 30)


def test_files_that_are_no_nets(tmp_path):
    pd.DataFrame({"mw": [1]}).to_excel(tmp_path / "history.xlsx")
    (tmp_path / "old.m").write_text("function [baseMVA, bus, gen, branch] = old\n")
    (tmp_path / "empty.m").write_text("")
    (tmp_path / "text.mat").write_text("text")
    for name, message in [
        ("history.xlsx", "a workbook, but not a net"),
        ("old.m", "format 1"),
        ("empty.m", "lacks mpc.baseMVA"),
        ("text.mat", "cannot be read as a net"),
    ]:
        with pytest.raises(InputError, match=message):
            read_net(tmp_path / name)
