"""Saving, resuming, and running on several processes."""

import functools
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import PAPER_ERRORS, fresh, linear, scaled

import pp_drcc
from pp_drcc import InputError, load_study, run_study
from pp_drcc.studies.fingerprint import fingerprint

HOURS = pd.date_range("2024-10-27", periods=8, freq="h", tz="Europe/Berlin")
WIND_MW = pd.DataFrame(np.random.default_rng(0).uniform(50, 68, (8, 2)), index=HOURS)
SAMPLES = pp_drcc.networks.synthetic_errors(300)


def hours(net=None, **arguments):
    given = {
        "errors": pp_drcc.ForecastErrors.from_samples(SAMPLES),
        "profiles": {("sgen", "p_mw"): WIND_MW},
        "realised": 4 * SAMPLES[:8].set_axis(HOURS),
    }
    return run_study(net or linear(fresh()), progress=False, **given | {"chunk_size": 2} | arguments)


@functools.cache
def undisturbed():
    return hours()


def assert_same(found, expected):
    for name in ("cases", "units", "branches", "buses"):
        tables = (getattr(each, name).drop(columns="seconds", errors="ignore") for each in (found, expected))
        pd.testing.assert_frame_equal(*tables, check_exact=True, check_freq=False)


def wait_for(path, alive):
    deadline = time.monotonic() + 120
    while not path.exists():
        assert alive() and time.monotonic() < deadline
        time.sleep(0.02)


def stall(net):
    """Logs each case, and hangs in the sixth if asked to."""
    with Path(os.environ["STUDY_LOG"]).open("a") as log:
        log.write("." if net.sgen.name[0] in {"wind_0", "a set", "whose order", "varies"} else "?")
    if "STUDY_STALLED" in os.environ and net.sgen.p_mw[0] == WIND_MW.iloc[5, 0]:
        Path(os.environ["STUDY_STALLED"]).touch()
        time.sleep(120)


def test_a_killed_study_resumes_where_it_stopped(tmp_path, monkeypatch):
    folder, log, stalled = tmp_path / "study", tmp_path / "log", tmp_path / "stalled"
    monkeypatch.setenv("STUDY_LOG", str(log))
    script = "import sys, studies.test_study_resume as t; t.hours(change=t.stall, folder=sys.argv[1])"
    environment = os.environ | {"STUDY_STALLED": str(stalled), "PYTHONHASHSEED": "5"}
    with subprocess.Popen(
        [sys.executable, "-c", script, folder], cwd=Path(__file__).parents[1], env=environment
    ) as child:
        try:
            wait_for(stalled, lambda: child.poll() is None)
        finally:
            child.kill()
    assert len(load_study(folder).cases) == 4
    assert "4 not run yet" in repr(load_study(folder))

    log.unlink()
    (folder / ".chunk-000002.npz.part").write_bytes(b"half a fi")
    resumed = hours(change=stall, folder=folder)
    assert log.read_text() == "...."
    assert_same(resumed, undisturbed())
    assert_same(load_study(folder), undisturbed())
    assert not list(folder.glob(".*"))


def test_two_processes_give_the_same_results_as_one():
    from joblib.externals.loky import get_reusable_executor

    try:
        assert_same(hours(n_jobs=2), undisturbed())
    finally:
        get_reusable_executor().shutdown()


def test_workers_get_each_study_s_own_net_with_objects_of_local_classes():
    from joblib.externals.loky import get_reusable_executor

    class Note:
        pass

    try:
        for scaling in (1.0, 0.9):
            net = linear(fresh())
            net["note"], net.load["scaling"] = Note(), scaling
            assert_same(hours(net, n_jobs=2), hours(net))
    finally:
        get_reusable_executor().shutdown()


def test_threads_give_the_same_results_as_one():
    with joblib.parallel_config(backend="threading", n_jobs=3):
        assert_same(hours(), undisturbed())


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    died, fatal_mw = str(tmp_path / "died"), float(WIND_MW.iloc[5, 0])

    def kill_own_worker_once(net):
        import signal

        distributed.get_worker()  # Raises anywhere but in a worker of the cluster below.
        if net.sgen.p_mw[0] == fatal_mw and not Path(died).exists():
            Path(died).touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    place = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    # Without a dashboard the scheduler still serves health checks, by default on a fixed port.
    place["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        found = hours(change=kill_own_worker_once, folder=tmp_path / "study")
    assert Path(died).exists()
    assert_same(found, undisturbed())


def scale_by(factor):
    return lambda net: net.load.update(net.load.p_mw * factor)


def test_other_inputs_are_refused_by_name(tmp_path):
    same = {"profiles": {("sgen", "p_mw"): WIND_MW[:1]}, "change": scale_by(0.9), "folder": tmp_path}
    hours(**same)
    saved = {path: path.read_bytes() for path in tmp_path.iterdir()}
    other_net, solved_net = linear(fresh()), linear(fresh())
    other_net.line.loc[3, "max_i_ka"] *= 1.001
    for name, different in {
        "net": {"net": other_net},
        "errors": {"errors": PAPER_ERRORS},
        "profiles": {"profiles": {("sgen", "p_mw"): WIND_MW[:1] + 1e-9}},
        "sweep": {"sweep": {"epsilon": [0.05]}},
        "change": {"change": scale_by(0.8)},
        "realised": {"realised": None},
        "options": {"ambiguity": pp_drcc.Moments()},
        "chunk_size": {"chunk_size": 3},
    }.items():
        with pytest.raises(InputError, match=f"differs in: {name}\\."):
            hours(**same | different)
    pp_drcc.run_drcc_opf(solved_net, PAPER_ERRORS)
    assert len(hours(solved_net, **same | {"change": scale_by(0.9), "n_jobs": 2}).cases) == 1
    assert saved == {path: path.read_bytes() for path in tmp_path.iterdir()}


SOURCE = """
import functools, numpy as np, pandas as pd, pathlib, dataclasses
LIMIT, TABLE = 1, pd.DataFrame({"a": [1.5], "b": ["x"]})
@functools.cache
def helper(n):
    return helper(n - 1) if n else LIMIT
@dataclasses.dataclass
class Change:
    size: float
    where = pathlib.Path("here")
    def __call__(self, net, step=2, *, last=3):
        return [helper(4) + TABLE.a for _ in {"p", "q"}], np.sin(self.size), self.part
    @property
    def part(self):
        return 5
change = functools.partial(Change(0.5), step=6)
"""


def defined(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["change"]


@pytest.mark.parametrize(
    "edit",
    [
        "= 1,|= 2,",
        "1.5|1.6",
        '"x"|"y"',
        "n - 1|n + 1",
        "here|there",
        "=2|=1",
        "=3|=4",
        "sin|cos",
        "n 5|n 6",
        "0.5|0.6",
        "=6|=7",
    ],
)
def test_a_fingerprint_sees_code_and_every_value_that_it_reaches(edit):
    assert fingerprint(defined(SOURCE)) == fingerprint(defined("\n# moved\n" + SOURCE))
    assert fingerprint(defined(SOURCE)) != fingerprint(defined(SOURCE.replace(*edit.split("|"))))


def test_a_fingerprint_ignores_caches():
    errors = scaled(PAPER_ERRORS, 2)
    before = fingerprint(errors)
    assert errors.std_mw.all() and fingerprint(errors) == before


def test_what_cannot_be_compared_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match="hold a lock"):
        hours(change=lambda net: lock.locked(), folder=tmp_path)


def test_labels_stay_as_they_were_given(tmp_path):
    labels = ["007", "NA", "", "=1+1", "../é\n<b>", "1e3"]
    sweep = {"<i>": dict.fromkeys(labels), "joint": [False]}
    found = run_study(
        fresh(), None, sweep=sweep, change=lambda net, **_: None, folder=tmp_path, progress=False
    )
    assert load_study(tmp_path).cases.index.tolist() == [(label, False) for label in labels]
    assert "<i>" not in found._repr_html_()


def test_folders_that_are_foreign_damaged_or_newer_are_refused(tmp_path):
    one_hour = {"profiles": {("sgen", "p_mw"): WIND_MW[:1]}, "folder": tmp_path / "study"}
    hours(**one_hour)
    with pytest.raises(InputError, match="neither empty nor a study"):
        hours(folder=tmp_path)
    with pytest.raises(InputError, match="holds no study"):
        load_study(tmp_path)
    chunk, manifest = tmp_path / "study" / "chunk-000000.npz", tmp_path / "study" / "study.json"
    chunk.write_bytes(chunk.read_bytes()[:-50])
    with pytest.raises(InputError, match=r"chunk-000000\.npz is damaged"):
        hours(**one_hour)
    chunk.unlink()
    assert len(hours(**one_hour).cases) == 1
    manifest.write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="upgrade pp_drcc"):
        load_study(manifest.parent)


def test_a_study_of_format_1_opens():
    """The folder is never to be written again: it stands for what users have stored."""
    found = load_study(Path(__file__).parents[1] / "stored" / "study_format_1")
    assert found.cases.index.tolist() == [(factor, hour) for factor in (1, 9) for hour in HOURS[2:4]]
    assert found.cases.status.tolist() == ["solved", "solved", "infeasible", "infeasible"]
    for hour in HOURS[2:4]:
        net = fresh()
        net.sgen["p_mw"] = WIND_MW.loc[hour].to_numpy()
        pp_drcc.run_drcc_opf(net, PAPER_ERRORS)
        assert found.cases.total_cost[1, hour] == pytest.approx(net.res_cost, rel=1e-5)
        assert found.units.loc[1, hour].p_mw.sum() == pytest.approx(net.load.p_mw.sum())
        np.testing.assert_allclose(found.branches.loc[1, hour].p_mw, net.res_line.p_from_mw, atol=0.05)
        np.testing.assert_allclose(found.buses.loc[1, hour].lam_p, net.res_bus.lam_p, atol=0.05)
    assert found.cases.reliability.tolist()[:2] == [1, 0]
