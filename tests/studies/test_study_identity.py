"""When a folder counts as the same study, and who may write to it."""

import importlib
import subprocess
import sys
import time
from importlib import metadata

import numpy as np
import pandapower as pp
import psutil
import pytest
from helpers import two_buses

from pp_drcc import InputError, load_study, run_study
from pp_drcc.studies import user_code


def study(folder, net=None, **arguments):
    given = {"sweep": {"epsilon": [0.05]}, "folder": folder, "progress": False}
    return run_study(net or two_buses(), None, **given | arguments)


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """Writes the user's package anew, and gives the `change` of a script that uses it."""
    root = tmp_path / "code"
    (root / "mine").mkdir(parents=True)
    (root / "mine" / "__init__.py").touch()
    monkeypatch.syspath_prepend(root)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "mine"]:
            del sys.modules[name]

    def written(script, factor, unused=0):
        forget()
        (root / "mine" / "numbers.py").write_text(f"FACTOR, UNUSED = {factor}, {unused}")
        scale = "def scale(net):\n from . import numbers\n net.load['scaling'] = numbers.FACTOR"
        (root / "mine" / "grid.py").write_text(scale)
        importlib.invalidate_caches()
        namespace = {"__name__": "__main__"}
        exec(script, namespace)
        return namespace["change"]

    yield written
    forget()


@pytest.mark.parametrize(
    "script",
    [
        "import mine.grid\ndef change(net): mine.grid.scale(net)",
        "def change(net):\n from mine.grid import scale\n scale(net)",
        "def change(net):\n import mine.grid as grid\n grid.scale(net)",
        "def change(net):\n from mine import grid\n grid.scale(net)",
        "import mine.grid\ndef change(net, module=mine.grid): module.scale(net)",
        "import mine.grid\nclass C:\n m = mine\n def __call__(s, net): s.m.grid.scale(net)\nchange = C()",
        "import mine.grid\ndef change(net): change.step(net)\nchange.step = mine.grid.scale",
    ],
)
def test_an_edit_is_seen_however_the_code_is_reached(tmp_path, mine, script):
    first = study(tmp_path / "study", change=mine(script, 0.5))
    assert first.cases.total_cost.item() == pytest.approx(250)
    assert study(tmp_path / "study", change=mine(script, 0.5, unused=1)).cases.equals(first.cases)
    with pytest.raises(InputError, match=r"differs in: change\."):
        study(tmp_path / "study", change=mine(script, 0.75))


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (
            "import importlib\ndef change(net): importlib.import_module('mine.grid').scale(net)",
            "import_module",
        ),
        ("import mine.grid\ndef change(net): eval('mine.grid.scale(net)')", "eval"),
        ("import mine.grid\ndef change(net, s='sca'): getattr(mine.grid, s + 'le')(net)", "getattr"),
    ],
)
def test_code_that_cannot_be_followed_is_owned_up_to(tmp_path, mine, script, reason):
    study(tmp_path / "study", change=mine(script, 0.5))
    with pytest.warns(UserWarning, match=f"cannot be checked.*{reason}") as caught:
        study(tmp_path / "study", change=mine(script, 0.75))
    assert caught[0].filename == __file__


def test_an_installed_package_that_has_changed_is_owned_up_to(tmp_path, mine, monkeypatch):
    is_installed = user_code._is_installed
    monkeypatch.setattr(user_code, "_is_installed", lambda path: "mine" in path.parts or is_installed(path))
    script = "from mine.grid import scale as change"
    for _ in range(2):
        study(tmp_path / "study", change=mine(script, 0.5))
    with pytest.warns(UserWarning, match="package mine has changed"):
        study(tmp_path / "study", change=mine(script, 0.75))


def test_a_later_pp_drcc_resumes_with_a_warning(tmp_path, monkeypatch):
    study(tmp_path)
    then = metadata.version("pp-drcc")
    monkeypatch.setattr(metadata, "version", lambda _: "7.7.7")
    with pytest.warns(UserWarning, match=f"pp_drcc {then} and resumes with pp_drcc 7.7.7"):
        study(tmp_path)


def test_a_later_pandapower_may_add_tables_and_default_columns_but_change_no_value(tmp_path):
    earlier, later = two_buses(), two_buses()
    column = next(name for name in earlier.load if name.startswith("const_z"))
    earlier.version, earlier.load = "3.0.0.1", earlier.load.drop(columns=column)
    later["new_table"], later.gen["new_column"] = later.gen.iloc[:0], np.nan
    later.line = later.line.astype({"parallel": float}).iloc[:, ::-1]
    study(tmp_path, earlier)
    with pytest.warns(UserWarning, match=f"pandapower 3.0.0.1 and resumes with pandapower {pp.__version__}"):
        study(tmp_path, later)
    for et, name, value in [("load", column, 5), ("gen", "max_reserve_up_mw", 0), ("load", "p_mw", 51)]:
        other = two_buses()
        other[et][name] = value
        with pytest.raises(InputError, match=rf"differs in: net\. See net\.{et}\.{name}\."):
            study(tmp_path, other)


def test_a_folder_is_locked_against_a_second_study_but_can_be_read(tmp_path):
    def intrude(net):
        assert load_study(tmp_path).cases.empty
        with pytest.raises(InputError, match="Another study is running"):
            study(tmp_path)

    assert study(tmp_path, change=intrude).cases.status.tolist() == ["solved"]
    assert not list(tmp_path.glob(".*"))


STALLING = """
import os, pathlib, sys, time, pp_drcc
folder = pathlib.Path(sys.argv[1])
def stall(net):
    (folder / str(os.getpid())).touch()
    time.sleep(120)
pp_drcc.run_study(pp_drcc.networks.case30_wind(), None, sweep={"epsilon": [0.1]}, change=stall, n_jobs=2)
"""


def test_workers_end_with_a_terminated_study_whether_busy_or_idle(tmp_path):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    children, deadline = [], time.monotonic() + 100
    with subprocess.Popen([sys.executable, "-c", STALLING, tmp_path], stderr=subprocess.DEVNULL) as parent:
        try:
            while not any(tmp_path.iterdir()):
                assert parent.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            children = psutil.Process(parent.pid).children()
            parent.terminate()
            while any(map(is_alive, children)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert len(children) >= 2 and not any(map(is_alive, children))
        finally:
            for process in (parent, *filter(is_alive, children)):
                process.kill()
