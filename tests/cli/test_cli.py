from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from helpers import fresh
from scipy.io import savemat

import pp_drcc
from pp_drcc.cli import main

SAMPLES = pp_drcc.networks.synthetic_errors(400)
RUN = ["run", "net.json", "errors.csv", "--set", "moments"]

# Bus 3 is fed over two branches between voltage levels, of which one is switched off.
BUS = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9], [2, 1, -20, 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9]]
BUS += [[3, 1, 90, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]]
BRANCH = [[a, b, 0, 0.1, 0, 200, 0, 0, 0, 0, on, -360, 360] for a, b, on in [(1, 2, 1), (1, 3, 0), (2, 3, 1)]]
CASE = {
    "bus": BUS,
    "branch": BRANCH,
    "gen": [[1, 0, 0, 99, -99, 1, 100, 1, 300, 0]],
    "gencost": [[2, 0, 0, 2, 10, 0]],
}


def matpower_text(between=" ", row_end=";\n", case=CASE):
    text = "function mpc = tiny\nmpc.version = '2';\nmpc.baseMVA = 100; % not mpc.bus = [];\n"
    for name, rows in case.items():
        text += f"mpc.{name} = [\n" + "".join(between.join(map(str, row)) + row_end for row in rows) + "];\n"
    return text + "mpc.bus_name = {\n'Zürich, Nord';\n'b';\n'c';\n};\n"


@pytest.fixture(scope="module")
def net_json():
    net = fresh()
    net.gen["name"] = ["=1+1", "@SUM(A1)", "#N/A", "bell\a", "plain"]
    return pp.to_json(net)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, net_json):
    monkeypatch.chdir(tmp_path)
    Path("net.json").write_text(net_json)
    SAMPLES.to_csv("errors.csv", index=False)


def listing():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_demo_prints_every_part(capsys):
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert err == ""
    net = fresh()
    pp_drcc.run_drcc_opf(net, pp_drcc.ForecastErrors.from_samples(pp_drcc.networks.synthetic_errors()))
    assert f"{net.res_gen.participation.max():.3f}" in out
    binding = out.split("Binding lines")[1].split("\n\n")[0].splitlines()[2:]
    assert {int(line.split()[1]) for line in binding} == set(net.line.index[net.res_line.shadow_price > 1e-6])
    assert "synthetic" in out
    assert "Joint reliability 9" in out


def test_two_files_and_options_reach_the_solved_net():
    times = pd.date_range("2024-01-01", periods=len(SAMPLES), freq="h", name="time")
    pd.DataFrame({"a": 60, "b": 70}, index=times).to_csv("plan.csv")
    (SAMPLES.set_axis(times).set_axis(["c", "d"], axis=1) + np.array([60, 70])).to_csv("metered.csv")
    command = (
        "run net.json plan.csv metered.csv --forecast a b --actual c d --elements sgen:1 wind_0 --epsilon 0.1"
    )
    options = (
        "--set wasserstein --radius-mw 0.1 --contingencies line:1 line:2 --soft-limit-penalty 500 -o out.json"
    )
    assert main([*command.split(), *options.split()]) == 0
    expected, errors = fresh(), pp_drcc.ForecastErrors.from_samples(SAMPLES, [("sgen", 1), ("sgen", 0)])
    options = {
        "contingencies": {"line": [1, 2]},
        "ambiguity": pp_drcc.Wasserstein(0.1),
        "soft_limit_penalty": 500,
    }
    pp_drcc.run_drcc_opf(expected, errors, epsilon=0.1, **options)
    written = pp.from_json("out.json")
    assert written.res_cost == pytest.approx(expected.res_cost)
    assert written.res_drcc_outage.element.tolist() == [1, 2]
    assert (
        pp_drcc.evaluate(written, errors).joint_reliability
        == pp_drcc.evaluate(expected, errors).joint_reliability
    )


def test_tables_keep_names_as_text():
    assert main([*RUN, "-o", "out.xlsx"]) == main([*RUN, "-o", "tables"]) == 0
    names = openpyxl.load_workbook("out.xlsx")["res_gen"]["B"][1:]
    assert [cell.value for cell in names] == ["=1+1", "@SUM(A1)", "#N/A", r"bell\x07", "plain"]
    assert {cell.data_type for cell in names} == {"s"}
    assert pd.read_csv("tables/res_gen.csv").name[:2].tolist() == ["'=1+1", "'@SUM(A1)"]
    total = SAMPLES.sum(axis=1)
    reserve = pd.read_csv("tables/res_drcc.csv").reserve_up_mw.item()
    assert reserve == pytest.approx(np.sqrt(19) * total.std() - total.mean())


def test_force_replaces_results_and_nothing_else(capsys):
    Path("tables").mkdir()
    for name in ("res_gen.csv", "res_trafo.csv", "res_mine.csv", "notes.txt"):
        Path("tables", name).write_text("old")
    before = listing()
    assert main([*RUN, "-o", "tables"]) == 2
    assert "--force" in capsys.readouterr().err
    assert listing() == before
    assert main([*RUN, "-o", "tables", "--force"]) == 0
    assert {file.name for file in Path("tables").iterdir() if file.read_bytes() == b"old"} == {
        "res_mine.csv",
        "notes.txt",
    }


@pytest.mark.parametrize("output", ["tables", "old.xlsx"])
def test_a_write_that_fails_leaves_nothing(output, monkeypatch, capsys):
    def fill_the_disk(write):
        def failing(*arguments, **options):
            write(*arguments, **options)
            raise OSError("No space left on device")

        return failing

    for method in ("to_csv", "to_excel"):
        monkeypatch.setattr(pd.DataFrame, method, fill_the_disk(getattr(pd.DataFrame, method)))
    Path("old.xlsx").write_text("old")
    before = listing()
    assert main([*RUN, "-o", output, "--force"]) == 2
    assert "No space" in capsys.readouterr().err
    assert listing() == before


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("", 2, "required"),
        ("run net.json errors.csv --set normal", 2, "invalid choice"),
        ("run absent.json errors.csv", 2, "absent.json is not a file"),
        ("run net.json absent.csv", 2, "absent.csv"),
        ("run errors.csv net.json", 2, "A net must be"),
        ("run cut.json errors.csv", 2, "cannot be read as a net"),
        ("run other.json errors.csv", 2, "other.json"),
        ("run computed.m errors.csv", 2, "changes its tables in code"),
        ("run net.json errors.csv --epsilon 5", 2, "write 0.05"),
        ("run net.json errors.csv --elements sgen:0", 2, "wind_0, wind_1"),
        ("run net.json errors.csv --elements sgen:0 north", 2, "--elements sgen:0"),
        ("run net.json errors.csv --contingencies line", 2, "line:1"),
        ("run net.json errors.csv --set wasserstein", 2, "--radius-mw"),
        ("run net.json errors.csv -o net.json", 2, "--force"),
        ("run net.json errors.csv -o out.csv", 2, "or a folder"),
        ("run net.json errors.csv -o absent/out.json", 2, "does not exist"),
        ("run net.json errors.csv --set moments --epsilon 0.001 -o out.json", 1, "--soft-limit-penalty"),
    ],
)
def test_errors_are_one_line_and_write_nothing(command, status, message, capsys, net_json):
    Path("cut.json").write_text(net_json[:5_000])
    Path("other.json").write_text("[1, 2]")
    Path("computed.m").write_text(matpower_text() + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n")
    before = listing()
    assert main(command.split()) == status
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("pp-drcc: error: ")
    assert message in err
    assert listing() == before


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("case.m", lambda path: path.write_text(matpower_text(), encoding="utf-8")),
        ("case.M", lambda path: path.write_text(matpower_text(",", "; "), encoding="utf-16", newline="\r\n")),
        ("case.mat", lambda path: savemat(path, {"mpc": {"baseMVA": 100, **CASE}})),
    ],
)
def test_matpower_branches_that_are_off_stay_off(name, write, capsys):
    write(Path(name))
    SAMPLES[["wind_0"]].to_csv("one.csv", index=False)
    assert main(["run", name, "one.csv", "--elements", "sgen:0", "--set", "gaussian", "-o", "out.json"]) == 0
    assert capsys.readouterr().err == ""
    net = pp.from_json("out.json")
    assert net.res_impedance.p_from_mw.tolist() == pytest.approx([0, 90])
    assert net.res_drcc.generation_cost.item() == pytest.approx(700)
    assert name == "case.mat" or net.bus.name[0] == "Zürich, Nord"


def test_what_a_matpower_case_loses_is_warned_of(capsys):
    case = {**CASE, "bus": [[*row[:9], 0, *row[10:]] for row in BUS], "dcline": [[1, 3, 1, 10]]}
    Path("case.m").write_text(matpower_text(case=case), encoding="utf-8")
    SAMPLES[["wind_0"]].to_csv("one.csv", index=False)
    assert (
        main(["run", "case.m", "one.csv", "--elements", "sgen:0", "--set", "gaussian", "-o", "tables"]) == 0
    )
    dc_lines, base_kv = capsys.readouterr().err.splitlines()
    assert "DC lines" in dc_lines
    assert "baseKV" in base_kv
    assert pd.read_csv("tables/res_line.csv").loading_percent.tolist() == pytest.approx([35, 0, 45])
