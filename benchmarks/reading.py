"""read_errors beside pandas.read_csv, on synthetic quarter-hours for 100 sites.

Run as `python benchmarks/reading.py [YEARS ...]` on Linux. A year takes 50 MB in the temporary folder.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from pp_drcc import read_errors

SITES, ROWS_PER_YEAR = 100, 35_040


def measure(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Processor seconds and the growth of peak memory in MB. Needs a fresh process."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    read(path)
    seconds = time.process_time() - start
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1000


def write(path: Path, years: int) -> None:
    rng = np.random.default_rng(0)
    spelt = np.array([f"{value / 100:.2f}" for value in range(100_000)], dtype=object)
    times = pd.date_range("2015-01-01", periods=years * ROWS_PER_YEAR, freq="15min").astype(str)
    names = [f"site{i}_{role}" for i in range(SITES) for role in ("forecast", "actual")]
    with path.open("w") as file:
        print("time", *names, sep=",", file=file)
        file.writelines(f"{stamp},{','.join(rng.choice(spelt, len(names)))}\n" for stamp in times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("years", nargs="*", type=int, default=[1, 3, 10])
    print("| Years | File, MB | Seconds | Times `read_csv` | Memory, MB |")
    for years in parser.parse_args().years:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "history.csv"), years)
            with ProcessPoolExecutor(1, mp_context=get_context("spawn"), max_tasks_per_child=1) as pool:
                (seconds, memory), (plain, _) = pool.map(measure, [read_errors, pd.read_csv], [path] * 2)
            size = path.stat().st_size / 1e6
        print(f"| {years} | {size:.0f} | {seconds:.1f} | {seconds / plain:.1f} | {memory:.0f} |")


if __name__ == "__main__":
    main()
