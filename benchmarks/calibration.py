"""Does a calibrated setting meet its target on a later period, and with how much reserve?

Usage: python benchmarks/calibration.py DATA_FOLDER [--confidence 0.95]

The folder holds two hourly files with `time`, `<site>_forecast` and `<site>_actual` columns in MW:
smard_de_hourly.csv (Bundesnetzagentur, SMARD.de, 2023 and 2024) and rts_wind_hourly.csv (RTS-GMLC, 2020).
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_drcc

TOTAL_STD_MW = 7.536  # What the paper's reserves imply.
STUDIES = {
    "German": ("smard_de_hourly.csv", "wind_", "2024-01-01"),
    "RTS": ("rts_wind_hourly.csv", "WIND", "2020-07-01"),
}


def periods(
    path: Path, sites: str, split: str, total_std_mw: float = TOTAL_STD_MW
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The earlier and later errors, scaled to fit the 30-bus net by what the earlier ones show."""
    table = pd.read_csv(path, index_col="time").filter(like=sites)
    errors = table.filter(like="_actual") - table.filter(like="_forecast").to_numpy()
    errors, earlier = errors.dropna(), errors.dropna().index < split
    errors /= errors[earlier].std()
    errors *= total_std_mw / errors[earlier].sum(axis=1).std()
    return errors[earlier], errors[~earlier]


def net_with(plants: int) -> pp.pandapowerNet:
    """`case30_wind`, with each of its two plants split in equal parts if there are more."""
    net = pp_drcc.networks.case30_wind()
    net.sgen["p_mw"] *= 2 / plants
    for i in range(2, plants):
        pp.create_sgen(net, net.sgen.bus[i % 2], net.sgen.p_mw[i % 2], controllable=False)
    return net


def hindsight_reserve(later: pd.DataFrame, target: float) -> float:
    """The least up plus down reserve that covers the later total error in that share of the hours.

    It ignores the branches, so no policy could have met the target with less.
    """
    total = np.sort(later.sum(axis=1))
    covered = int(np.ceil(target * len(total)))
    return float((total[covered - 1 :].clip(min=0) - total[: len(total) - covered + 1].clip(max=0)).min())


def measure(
    earlier: pd.DataFrame, later: pd.DataFrame, target: float, confidence: float
) -> dict[str, object]:
    net = net_with(earlier.shape[1])
    errors = pp_drcc.ForecastErrors.from_samples(earlier, [("sgen", i) for i in net.sgen.index])
    began = time.perf_counter()
    try:
        chosen = pp_drcc.calibrate(net, errors, target, confidence=confidence)
    except pp_drcc.InputError as error:
        print(f"{target:.0%}: {error}")
        return {"set": "refused"}
    seconds = time.perf_counter() - began
    summary = pp_drcc.run_drcc_opf(net, errors, **chosen.options)
    reached = pp_drcc.evaluate(net, later.to_numpy()).joint_reliability
    reserve, hindsight = summary.reserve_up_mw + summary.reserve_down_mw, hindsight_reserve(later, target)
    return {
        "set": chosen.name,
        "epsilon": f"{chosen.epsilon:g}",
        "held out": f"{chosen.reliability:.2%}",
        "later": f"{reached:.2%}",
        "reserve MW": f"{reserve:.1f}",
        "hindsight MW": f"{hindsight:.1f}",
        "ratio": f"{reserve / hindsight:.2f}",
        "aim": "met" if reached >= target and reserve <= 1.25 * hindsight else "MISSED",
        "ratio on earlier": f"{reserve / hindsight_reserve(earlier, target):.2f}",
        "later / earlier std": f"{later.sum(axis=1).std() / TOTAL_STD_MW:.2f}",
        "trials": len(chosen.trials),
        "seconds": f"{seconds:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("--confidence", type=float, default=0.95)
    arguments = parser.parse_args()
    warnings.simplefilter("once")
    rows = []
    for name, (file, sites, split) in STUDIES.items():
        earlier, later = periods(arguments.data_folder / file, sites, split)
        for target in (0.95, 0.99):
            measured = measure(earlier, later, target, arguments.confidence)
            rows.append({"data": name, "target": f"{target:.0%}", **measured})
    print(pd.DataFrame(rows).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main()
