"""Programs written against release 0.1.0 keep working, and the studies that it began resume."""

import dataclasses
import json
import shutil
import sys
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
import released

import pp_drcc
from pp_drcc.studies.fingerprint import fingerprint
from pp_drcc.studies.first_fingerprint import FirstFingerprinter

SURFACE = json.loads((released.STORED / "surface.json").read_text())


def test_released_functions_take_the_same_arguments_with_the_same_defaults():
    found = released.signatures()
    for name, then in SURFACE["signatures"].items():
        now = found[name]
        by_position = [each for each in then if each[1].startswith("POSITIONAL")]
        assert now[: len(by_position)] == by_position, name
        assert [each for each in then if each not in now] == [], name
        added = [each for each in now if each not in then and not each[1].startswith("VAR_")]
        assert [each for each in added if each[2] == "required"] == [], name


def test_released_flags_remain():
    found = released.flags()
    for flag, then in SURFACE["flags"].items():
        assert (found[flag]["nargs"], found[flag]["default"]) == (then["nargs"], then["default"]), flag
        assert set(then["choices"]) <= set(found[flag]["choices"]), flag


def test_released_result_columns_and_attributes_remain():
    found = released.outputs()
    lost = {name: set(then) - set(found.get(name, ())) for name, then in SURFACE["outputs"].items()}
    assert {name: each for name, each in lost.items() if each} == {}


@pytest.fixture
def begun(tmp_path, monkeypatch):
    monkeypatch.setattr(
        metadata, "version", lambda _, version=metadata.version: "7.7.7" if _ == "pp-drcc" else version(_)
    )

    def copied(name):
        if name in ("own_set", "change") and sys.version_info[:2] != (3, 11):
            pytest.skip("the fingerprint of this study holds Python 3.11's byte code")
        return shutil.copytree(released.STORED / name, tmp_path / name)

    return copied


@pytest.mark.parametrize("name", released.studies())
def test_a_half_finished_study_of_the_release_resumes(begun, name):
    folder = begun(name)
    saved = {path: path.read_bytes() for path in folder.glob("chunk-*")}
    half = pp_drcc.load_study(folder).cases
    with pytest.warns(UserWarning, match=r"pp_drcc 0\.1\.0 and resumes with pp_drcc 7\.7\.7"):
        resumed = released.run(name, folder)
    assert saved == {path: path.read_bytes() for path in saved}
    anew = released.run(name)
    assert len(resumed.cases) == 2 * len(half) and (resumed.cases.status == "solved").all()
    np.testing.assert_allclose(resumed.cases.total_cost, anew.cases.total_cost, rtol=1e-6)
    for table in ("units", "branches", "buses"):
        found, expected = getattr(resumed, table), getattr(anew, table)
        pd.testing.assert_series_equal(found.p_mw, expected.p_mw, atol=1e-4, check_freq=False)


@pytest.mark.parametrize(
    ("name", "other", "differs"),
    [
        ("box", {"ambiguity": pp_drcc.Unimodal(pp_drcc.Box([0.0], [1.5]))}, "options"),
        ("conditional", {"errors": None}, "errors"),
        ("change", {"change": lambda net, extra_mw: None}, "change"),
    ],
)
def test_a_study_of_the_release_refuses_other_inputs(begun, name, other, differs):
    with pytest.raises(pp_drcc.InputError, match=f"differs in: {differs}\\."):
        released.run(name, begun(name), **other)


def test_a_study_of_the_release_resumes_on_a_net_from_a_later_pandapower(begun):
    net, folder = released.study_net(), begun("box")
    net.version, net.format_version = "3.6.1", "3.6.0"
    with pytest.warns(UserWarning, match=r"pandapower 3\.5\.6 and resumes with pandapower 3\.6\.1"):
        assert len(released.run("box", folder, net).cases) == 4
    net.load["p_mw"] += 1
    with pytest.raises(pp_drcc.InputError, match=r"differs in: net\."):
        released.run("box", folder, net)


@pytest.mark.parametrize("digest", [fingerprint, FirstFingerprinter().of])
def test_one_of_our_classes_may_move_and_gain_a_field(digest):
    fields = [("confidence", float, 0.99), ("seed", int, 0)]
    later = dataclasses.make_dataclass(
        "Scenarios", fields, bases=(pp_drcc.AmbiguitySet,), namespace={"worst_errors": None}
    )
    later.__module__ = "pp_drcc.elsewhere"
    assert digest(later(0.9)) == digest(pp_drcc.Scenarios(0.9))
    assert digest(later(0.9, seed=1)) != digest(pp_drcc.Scenarios(0.9))
