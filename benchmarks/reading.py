"""Time and peak memory of read_errors on synthetic quarter-hours for 100 sites.

Run as `python benchmarks/reading.py` on Linux. It needs 600 MB in the temporary folder.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from pp_drcc.files.histories import read_errors

SITES, ROWS_PER_YEAR = 100, 35_040


def measure(path: Path) -> tuple[int, float, float]:
    """Rows, seconds and the growth of peak memory in MB. Needs a fresh process."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.perf_counter()
    rows = len(read_errors(path))
    seconds = time.perf_counter() - start
    return rows, seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1000


def main() -> None:
    rng = np.random.default_rng(0)
    spelt = np.array([f"{value / 100:.2f}" for value in range(100_000)], dtype=object)
    times = pd.date_range("2015-01-01", periods=10 * ROWS_PER_YEAR, freq="15min").astype(str)
    names = [f"site{i}_{role}" for i in range(SITES) for role in ("forecast", "actual")]
    print("| Years | Rows | File, MB | Seconds | Memory, MB |")
    with tempfile.TemporaryDirectory() as folder, (path := Path(folder, "history.csv")).open("w") as file:
        print("time", *names, sep=",", file=file)
        for year, stamps in enumerate(np.split(times.to_numpy(), 10), 1):
            file.writelines(f"{stamp},{','.join(rng.choice(spelt, len(names)))}\n" for stamp in stamps)
            file.flush()
            if year in (1, 3, 10):
                with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
                    rows, seconds, memory = pool.submit(measure, path).result()
                print(
                    f"| {year} | {rows:,} | {path.stat().st_size / 1e6:.0f} | {seconds:.1f} | {memory:.0f} |"
                )


if __name__ == "__main__":
    main()
