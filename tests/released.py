"""What release 0.1.0 offered, and studies that it began.

The files in stored/release_0_1_0 came from running this script against that release. They stand for users'
programs and folders, so they are never written again, and the inputs below must stay as they are.
"""

import argparse
import dataclasses
import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_drcc
from pp_drcc import evaluate
from pp_drcc.cli.commands import _parser

STORED = Path(__file__).parent / "stored" / "release_0_1_0"
HOURS = pd.date_range("2024-10-27", periods=4, freq="h", tz="Europe/Berlin")
# Eighths of a MW in 256 rows: their moments, and so the fingerprints, are the same on every machine.
STEPS = np.arange(256)
SAMPLES = pd.DataFrame({"wind": (STEPS * 37 % 31 + STEPS * 11 % 29 - 29) / 8})
FORECAST = pd.DataFrame({"wind": 5.0 + STEPS % 16})
LOAD_FACTOR = 1.125


class ThreeSigma(pp_drcc.AmbiguitySet):
    def worst_errors(self, errors, rows, epsilon):
        return errors.mean_mw + 3 * np.sign(rows) * errors.std_mw


def more_load(net, extra_mw):
    assert evaluate  # a function of ours that has since moved
    net.load["p_mw"] = net.load.p_mw * LOAD_FACTOR + extra_mw


def study_net():
    """Table for table and type for type the same under every release of pandapower."""
    entries = json.loads((STORED / "net.json").read_text())
    for key, entry in entries.items():
        if isinstance(entry, dict) and "dtypes" in entry:
            columns = {
                name: pd.Series(entry.get(name), dtype=dtype) for name, dtype in entry["dtypes"].items()
            }
            entries[key] = pd.DataFrame(columns)
    return pp.pandapowerNet(entries)


def studies():
    samples = pp_drcc.ForecastErrors.from_samples(SAMPLES)
    moments = pp_drcc.ForecastErrors.from_moments([0.5], [[4.0]], [("sgen", 0)])
    sets = {
        "gaussian": pp_drcc.Gaussian(),
        "wasserstein": pp_drcc.Wasserstein(0.125),
        "drifting": pp_drcc.UncertainMoments(
            pp_drcc.Moments(), mean=pp_drcc.Ellipsoid([0.0], [[0.25]]), covariance=[[4.0]]
        ),
    }
    conditional = pp_drcc.ConditionalErrors(FORECAST, FORECAST + SAMPLES, min_samples=128)
    return {
        "samples": {"errors": samples, "realised": SAMPLES[:4].set_axis(HOURS), "epsilon": 0.1},
        "conditional": {"errors": conditional, "ambiguity": pp_drcc.Moments()},
        "box": {"errors": moments, "ambiguity": pp_drcc.Unimodal(pp_drcc.Box([0.0], [1.0]))},
        "scenarios": {"errors": samples, "ambiguity": pp_drcc.Scenarios()},
        "swept_sets": {"errors": samples, "sweep": {"ambiguity": sets}},
        "own_set": {"errors": moments, "ambiguity": ThreeSigma()},
        "change": {"errors": None, "sweep": {"extra_mw": [0, 2]}, "change": more_load},
    }


def run(name, folder=None, net=None, **other):
    profiles = {("sgen", "p_mw"): pd.DataFrame({"wind": [6.0, 10.0, 14.0, 18.0]}, index=HOURS)}
    given = studies()[name] | {"profiles": profiles, "chunk_size": 2} | other
    return pp_drcc.run_study(net or study_net(), **given, folder=folder, progress=False)


def signature(function):
    return [
        [each.name, each.kind.name, "required" if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def signatures():
    found = {}
    for module in (pp_drcc, pp_drcc.networks, pp_drcc.plotting):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            is_called = callable(value) and not (inspect.isclass(value) and issubclass(value, ValueError))
            found[name] = signature(value) if is_called and name != "pp_drcc.SolverError" else []
            if inspect.isclass(value):
                for member, method in inspect.getmembers(value, inspect.isroutine):
                    if callable(method) and not member.startswith("_") and not hasattr(Exception, member):
                        found[f"{name}.{member}"] = signature(method)
    return found


def flags():
    commands = next(each for each in _parser()._actions if isinstance(each, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "nargs": each.nargs,
            "default": each.default,
            "choices": [*(each.choices or ())],
        }
        for command, parser in {"pp-drcc": _parser(), **commands.choices}.items()
        for each in parser._actions
        # The list of commands has its name from the release; its choices may grow.
        for flag in each.option_strings or ["{demo,run}" if each.nargs == argparse.PARSER else each.metavar]
    }


def outputs():
    """The columns of every table, and the attributes of every object, that a call returns."""
    net, errors = pp_drcc.networks.case30_wind(), pp_drcc.networks.synthetic_errors(400)
    fitted, cheap = pp_drcc.ForecastErrors.from_samples(errors), {"ambiguity": pp_drcc.Moments()}
    with_new = pp_drcc.ForecastErrors.from_samples(SAMPLES.assign(new=SAMPLES.wind / 50))
    small = pp_drcc.ForecastErrors.from_samples(SAMPLES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        secured = {"contingencies": {"line": [5]}, "soft_limit_penalty": 1000}
        found = {
            "summary": pp_drcc.run_drcc_opf(net, fitted, **secured, **cheap),
            "evaluate": evaluate(net, errors),
            "check_ac": pp_drcc.check_ac(net, errors, max_samples=1, numba=False),
            "compare": pp_drcc.compare(study_net(), small, {"moments": pp_drcc.Moments()}, SAMPLES),
            "calibrate": pp_drcc.calibrate(study_net(), small, 0.8, sets=[pp_drcc.Moments()], n_folds=2),
            "hosting": pp_drcc.hosting_capacity(study_net(), with_new, bus=1, resolution_mw=20, **cheap),
            "unimodality": pp_drcc.check_unimodality(errors),
            "study": run("samples"),
            "errors": fitted,
        }
    found |= {
        key: net[key] for key in net if key.startswith("res_") and len(net[key] if key != "res_cost" else ())
    }
    net.load["scaling"] = 9.0
    try:
        pp_drcc.run_drcc_opf(net, None)
    except pp_drcc.InfeasibleError as error:
        found["infeasible"] = error
    names = {}
    for name, value in found.items():
        if isinstance(value, pd.DataFrame):
            names[name] = [*map(str, value.columns)]
            continue
        fields = [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        names[name] = sorted({each for each in (*dir(value), *fields) if not each.startswith("_")})
        for member in names[name]:
            if isinstance(table := getattr(value, member), pd.DataFrame):
                names[f"{name}.{member}"] = [*map(str, table.columns)]
    return names


if __name__ == "__main__":
    surface = {"signatures": signatures(), "flags": flags(), "outputs": outputs()}
    lines = {
        key: ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for key, part in surface.items()
    }
    target = Path(sys.argv[1])
    (target / "surface.json").write_text(
        "{" + ",\n".join(f'"{key}": {{\n{text}\n}}' for key, text in lines.items()) + "}\n"
    )
    for each in studies():
        run(each, target / each)
        for number, chunk in enumerate(sorted((target / each).glob("chunk-*"))):
            if number % 2:
                chunk.unlink()
