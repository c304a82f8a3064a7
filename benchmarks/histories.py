"""How much reserve each way of fitting errors holds on real histories, and how often that is enough.

Usage: python benchmarks/histories.py DATA_FOLDER [--epsilon 0.025] [--only steering]

Every CSV file in the folder or its `histories` folder with `<site>_forecast` and `<site>_actual` columns is
read. Each site is a history, and so are a file's sites together. What is fitted once sees the first year, or
the first half of a history shorter than 13 months. All ways are judged on the rest. No grid plays a part.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_drcc
from pp_drcc import ForecastErrors


def histories(folder: Path) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    for path in sorted([*folder.glob("*.csv"), *folder.glob("histories/*.csv")]):
        forecast, actual = pp_drcc.read_history(path)
        for site in forecast:
            yield site, forecast[[site]], actual[[site]]
        if forecast.shape[1] > 1:
            yield f"all of {path.stem}", forecast, actual


def margins(ambiguity, errors: ForecastErrors, epsilon: float) -> np.ndarray:
    """The up and down reserve."""
    return ambiguity.margins(errors, np.outer([-1, 1], np.ones(len(errors.elements))), epsilon)


def fitted_once(forecast, actual, is_later, epsilon):
    return margins(pp_drcc.Unimodal(), ForecastErrors.from_samples((actual - forecast)[~is_later]), epsilon)


def by_forecast(forecast, actual, is_later, epsilon):
    errors = pp_drcc.ConditionalErrors(forecast[~is_later], actual[~is_later])
    groups = [errors.at(each) for each in forecast[is_later].to_numpy()]
    of_group = {group: margins(pp_drcc.Unimodal(), group, epsilon) for group in set(groups)}
    return np.array([of_group[group] for group in groups]).T


def calibrated(forecast, actual, is_later, epsilon):
    """On a net of one bus, where only the reserves can fail."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 380)
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", 1)
    for site in forecast:
        pp.create_sgen(net, bus, forecast[site].mean(), name=site)
    errors = ForecastErrors.from_samples((actual - forecast)[~is_later])
    try:
        summary = pp_drcc.run_drcc_opf(net, errors, **pp_drcc.calibrate(net, errors, 1 - 2 * epsilon).options)
    except pp_drcc.InputError:
        return None
    return summary.reserve_up_mw, summary.reserve_down_mw


def adaptive(steer: bool):
    def reserves(forecast, actual, is_later, epsilon):
        errors = pp_drcc.AdaptiveErrors(forecast, actual, steer=steer)
        band = pp_drcc.backtest(errors, epsilon).loc[forecast.index[is_later]]
        return -band.lower_mw.to_numpy(), band.upper_mw.to_numpy()

    return reserves


WAYS = {
    "once": fitted_once,
    "conditional": by_forecast,
    "calibrated": calibrated,
    "adaptive": adaptive(steer=False),
    "steering": adaptive(steer=True),
}


def hindsight_mw(total: pd.Series, share: float) -> float:
    """The width of the narrowest fixed band that covers this share of the errors."""
    ordered, count = np.sort(total), int(np.ceil(share * len(total)))
    return float((ordered[count - 1 :] - ordered[: len(total) - count + 1]).min())


def judged(total: pd.Series, up, down, epsilon: float) -> dict[str, float]:
    covered = (-up <= total) & (total <= down)
    months = covered.groupby([total.index.year, total.index.month]).agg(["mean", "size"])
    return {
        "covered": 100 * covered.mean(),
        "worst_month": 100 * months["mean"][months["size"] > months["size"].max() / 4].min(),
        "reserve": np.mean(np.maximum(up, 0) + np.maximum(down, 0)) / hindsight_mw(total, 1 - 2 * epsilon),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("--epsilon", type=float, nargs="+", default=[0.025, 0.005], help="of each side")
    parser.add_argument("--only", nargs="+", choices=WAYS, default=list(WAYS))
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", UserWarning)
    for name, forecast, actual in histories(arguments.data_folder):
        span = forecast.index[-1] - forecast.index[0]
        is_later = forecast.index >= forecast.index[0] + (
            pd.Timedelta("365D") if span.days > 395 else span / 2
        )
        total = (actual - forecast).sum(axis=1)[is_later]
        for epsilon in arguments.epsilon:
            for way in arguments.only:
                if (reserves := WAYS[way](forecast, actual, is_later, epsilon)) is not None:
                    rows.append(
                        {"epsilon": epsilon, "way": way, "history": name} | judged(total, *reserves, epsilon)
                    )
    table = pd.DataFrame(rows)
    print(table.set_index(["epsilon", "way", "history"]).sort_index().round(2).to_string(), end="\n\n")
    table["is_short"] = table.covered < 100 * (1 - 2 * table.epsilon)
    overview = table.groupby(["epsilon", "way"], sort=False).agg(
        histories=("covered", "size"),
        below_promise=("is_short", "sum"),
        least_covered=("covered", "min"),
        median_covered=("covered", "median"),
        worst_month=("worst_month", "min"),
        median_reserve=("reserve", "median"),
        most_reserve=("reserve", "max"),
    )
    print(overview.round(2).to_string())


if __name__ == "__main__":
    main()
