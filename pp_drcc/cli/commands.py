"""The `pp-drcc` command's arguments, messages and exit status."""

from __future__ import annotations

import argparse
import logging
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import pandapower as pp
import pandas as pd

from pp_drcc import networks
from pp_drcc.assessment.backtesting import backtest
from pp_drcc.assessment.evaluation import evaluate
from pp_drcc.cli.report import backtest_report, section, solution_report
from pp_drcc.files.histories import read_errors, read_history
from pp_drcc.files.nets import read_net
from pp_drcc.files.output import check_csv_output, check_output, write_csv, write_output
from pp_drcc.progress import progress_bar
from pp_drcc.run import run_drcc_opf
from pp_drcc.uncertainty.adaptive import AdaptiveErrors
from pp_drcc.uncertainty.errors import Element, ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet
from pp_drcc.uncertainty.sets.moment_sets import Gaussian, Moments
from pp_drcc.uncertainty.sets.sample_sets import Scenarios, Wasserstein
from pp_drcc.uncertainty.sets.unimodal import Unimodal
from pp_drcc.validation import InputError

_SETS = {
    "unimodal": Unimodal(),
    "unimodal-mean": Unimodal("mean"),
    "unimodal-any": Unimodal("any"),
    "moments": Moments(),
    "gaussian": Gaussian(),
    "scenarios": Scenarios(),
}
_READING = ("forecast", "actual", "decimal", "dayfirst", "timezone", "encoding", "sheet")
# The library's messages give their mends in Python.
_AS_OPTIONS = {
    r'elements=\[\("sgen", 0\).*?\]': "--elements sgen:0 ...",
    r"dayfirst=True or dayfirst=False": "--dayfirst or --no-dayfirst",
    r"See this error's `conflicts`, or pass soft_limit_penalty": "Pass --soft-limit-penalty",
    r"ambiguity=Moments\(\)": "--set moments",
    r"\bac=True": "--ac",
    r"^flow_limit means": "--flow-limit means",
    r"^epsilon_(voltage|reactive)": r"--epsilon-\1",
    r"steer=False": "--no-steer",
    r"AdaptiveErrors\.outliers": "The report",
    rf"\b({'|'.join(_READING)})=(?=['\"(])": r"--\1 ",
    rf"\b({'|'.join(_READING)})=": r"--\1",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0, 1 if no solution was found, or 2 for bad input."""
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)  # pandapower's remarks on formats and versions
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            arguments = _parser().parse_args(argv)
            report = arguments.command(arguments)
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except (InputError, pp.OPFNotConverged, ImportError, OSError) as error:
        _say("error", error)
        return 1 if isinstance(error, pp.OPFNotConverged) else 2
    except KeyboardInterrupt:
        return 130
    finally:
        logging.disable(disabled)
    for message in dict.fromkeys(str(each.message) for each in caught):
        _say("warning", message)
    encoding = sys.stdout.encoding or "utf-8"  # A legacy console may lack the letters of a name.
    print(report.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _say(kind: str, message: object) -> None:
    text = " ".join(str(message).split())
    for python, option in _AS_OPTIONS.items():
        text = re.sub(python, option, text)
    print(f"pp-drcc: {kind}: {text}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pp-drcc", description="Distributionally robust chance-constrained OPF.")
    parser.add_argument("--version", action="version", version=f"pp-drcc {metadata.version('pp-drcc')}")
    commands = parser.add_subparsers(required=True, metavar="{demo,run,backtest}")
    commands.add_parser("demo", help="solve a 30-bus example on synthetic errors").set_defaults(command=_demo)
    run = commands.add_parser("run", help="solve your net for your forecast history", allow_abbrev=False)
    run.set_defaults(command=_run)
    add = run.add_argument
    add("net", type=Path, metavar="NET", help="a pandapower .json or .xlsx file, or a MATPOWER .m or .mat")
    add(
        "history",
        metavar="HISTORY",
        help="a table of forecasts and actuals, or of errors, such as a CSV file",
    )
    add("second", nargs="?", metavar="SECOND_HISTORY", help="the actuals, if HISTORY has only forecasts")
    add(
        "-o",
        "--output",
        type=Path,
        help="a .json file for the solved net; an .xlsx file or a folder for tables",
    )
    add("--force", action="store_true", help="overwrite the output")
    add = run.add_argument_group("the problem").add_argument
    add(
        "--elements",
        nargs="+",
        metavar="ELEMENT",
        help="one per site: sgen:0 or a name (default: the sites' names)",
    )
    _add_set(add)
    add("--epsilon", type=float, default=0.05, help="the violation probability of each limit (default: 0.05)")
    add(
        "--physical-bounds",
        action="store_true",
        help="no plant loses more than its forecast or passes its size",
    )
    add("--soft-limit-penalty", type=float, metavar="PRICE", help="let limits be broken at this price per MW")
    add("--contingencies", nargs="+", metavar="OUTAGE", help="all, or single outages such as line:1 trafo:0")
    add = run.add_argument_group("AC").add_argument
    add("--ac", action="store_true", help="use the AC power flow, with voltage and current limits")
    add(
        "--flow-limit",
        choices=["current", "apparent_power"],
        default="current",
        help="what ratings limit (default: current)",
    )
    add("--epsilon-voltage", type=float, metavar="EPSILON", help="replaces --epsilon for voltage limits")
    add(
        "--epsilon-reactive",
        type=float,
        metavar="EPSILON",
        help="for reactive limits (default: they hold at the forecast)",
    )
    _add_reading(run)

    test = commands.add_parser(
        "backtest", help="turn a history into a reserve, with no net", allow_abbrev=False
    )
    test.set_defaults(command=_backtest)
    add = test.add_argument
    add("history", metavar="HISTORY", help="a file of forecasts and actuals, with times")
    add("second", nargs="?", metavar="SECOND_HISTORY", help="the actuals, if HISTORY has only forecasts")
    add("-o", "--output", type=Path, help="a .csv file for each time's error and band")
    add("--force", action="store_true", help="overwrite the output")
    add("--epsilon", type=float, default=0.025, help="the share of misses on each side (default: 0.025)")
    add("--delay", default="24h", help="how long before each time its band is set (default: 24h)")
    add(
        "--no-steer",
        dest="steer",
        action="store_false",
        help="keep the margins of --set, whatever the misses",
    )
    _add_set(add)
    _add_reading(test)
    return parser


def _add_set(add: Callable[..., object]) -> None:
    add(
        "--set",
        choices=[*_SETS, "wasserstein"],
        default="unimodal",
        help="the ambiguity set (default: unimodal)",
    )
    add("--radius-mw", type=float, metavar="MW", help="the radius of the wasserstein set")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the history, needed only when a message asks").add_argument
    add("--forecast", nargs="+", metavar="COLUMN", help="the forecast columns")
    add("--actual", nargs="+", metavar="COLUMN", help="the actual columns, in the same order")
    add(
        "--decimal",
        nargs="+",
        metavar="MARK",
        help="a point or a comma; this and the next take one value per file",
    )
    add("--timezone", nargs="+", metavar="ZONE", help="the zone of times without an offset")
    add("--encoding", nargs="+", metavar="NAME", help="the text encoding")
    add("--sheet", nargs="+", metavar="NAME", help="the workbook's sheet")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")


def _demo(_: argparse.Namespace) -> str:
    net = networks.case30_wind()
    with progress_bar("demo", "round", show=False):
        summary = run_drcc_opf(net, networks.synthetic_errors(seed=0))
    later = evaluate(net, networks.synthetic_errors(seed=1))
    title = "case30_wind: 30 buses and two wind plants, with 10,000 synthetic forecast errors"
    return f"{title}\n\n{solution_report(net, summary)}\n\nOut of sample, on new synthetic errors\n{later}"


def _run(arguments: argparse.Namespace) -> str:
    histories = [each for each in (arguments.history, arguments.second) if each is not None]
    if arguments.output:
        check_output(arguments.output, arguments.force, histories)
    ambiguity = _ambiguity(arguments)
    contingencies = _contingencies(arguments.contingencies)
    net = read_net(arguments.net)
    samples = read_errors(histories, **_reading(arguments))
    if arguments.elements and len(arguments.elements) != samples.shape[1]:
        sites = ", ".join(map(str, samples.columns))
        raise InputError(
            f"--elements lists {len(arguments.elements)}; give one for each site, in order: {sites}."
        )
    errors = ForecastErrors.from_samples(samples, arguments.elements and map(_element, arguments.elements))
    summary = run_drcc_opf(
        net,
        errors,
        epsilon=arguments.epsilon,
        ambiguity=ambiguity,
        physical_bounds=arguments.physical_bounds,
        soft_limit_penalty=arguments.soft_limit_penalty,
        contingencies=contingencies,
        ac=arguments.ac,
        flow_limit=arguments.flow_limit,
        epsilon_voltage=arguments.epsilon_voltage,
        epsilon_reactive=arguments.epsilon_reactive,
    )
    sites = net.res_drcc_error[["et", "element"]].assign(site=samples.columns, mean_mw=errors.mean_mw)
    read = section(f"Forecast errors, {len(samples):,} samples", sites.assign(std_mw=errors.std_mw))
    report = f"{read}\n\n{solution_report(net, summary)}"
    if arguments.output:
        write_output(net, arguments.output)
        report += f"\n\nWrote {arguments.output}"
    return report


def _backtest(arguments: argparse.Namespace) -> str:
    histories = [each for each in (arguments.history, arguments.second) if each is not None]
    if arguments.output:
        check_csv_output(arguments.output, arguments.force, histories)
    ambiguity = _ambiguity(arguments)
    if arguments.steer and arguments.set != "unimodal":
        raise InputError("With steering every set gives the same band. Add --no-steer, or leave out --set.")
    forecast, actual = read_history(histories, **_reading(arguments))
    if not isinstance(forecast.index, pd.DatetimeIndex):
        raise InputError("A backtest needs times, and the history has none. Give it a column of them.")
    errors = AdaptiveErrors(forecast, actual, arguments.delay, arguments.steer)
    table = backtest(errors, arguments.epsilon, ambiguity)
    report = backtest_report(table, errors.elements)
    if len(errors.outliers):
        outliers = errors.outliers.reset_index(names="time", allow_duplicates=True)
        report += f"\n\n{section('Outliers, in MW', outliers)}"
    if arguments.output:
        write_csv(table, arguments.output)
        report += f"\n\nWrote {arguments.output}"
    return report


def _ambiguity(arguments: argparse.Namespace) -> AmbiguitySet:
    if (arguments.set == "wasserstein") != (arguments.radius_mw is not None):
        raise InputError("--set wasserstein and --radius-mw go together; give both or neither.")
    return _SETS.get(arguments.set) or Wasserstein(arguments.radius_mw)


def _reading(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in _READING}
    return {name: v[0] if isinstance(v, list) and len(v) == 1 else v for name, v in given.items()}


def _element(word: str) -> Element:
    found = re.fullmatch(r"([a-z_3]+):(\d+)", word)
    return (found[1], int(found[2])) if found else word


def _contingencies(words: list[str] | None) -> Any:
    if words is None or words == ["all"]:
        return words and "all"
    outages: dict[str, list[int]] = {}
    for outage in map(_element, words):
        if isinstance(outage, str):
            raise InputError(f"--contingencies takes all, or outages such as line:1 trafo:0, not {outage!r}.")
        outages.setdefault(outage[0], []).append(outage[1])
    return outages
