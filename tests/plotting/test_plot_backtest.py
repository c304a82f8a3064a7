import pandas as pd
import pytest
from matplotlib.figure import Figure

from pp_drcc import InputError, plotting


def test_misses_gaps_and_months_are_shown():
    times = pd.date_range("2024-01-22", periods=50, freq="D", tz="Europe/Berlin").delete(range(10, 39))
    table = pd.DataFrame({"error_mw": 0.5, "lower_mw": -1.0, "upper_mw": 1.0}, times)
    table.iloc[[2, 3], 0] = -1.5, 1e6
    table.attrs["epsilon"] = 0.05
    ax = plotting.plot_backtest(table, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    points = {line.get_label(): line.get_ydata().tolist() for line in ax.lines}
    assert points == {"error": [0.5] * 19, "missed": [-1.5], "missed, off the scale": [2]}
    assert len(ax.collections[0].get_paths()) == 2
    months = ax.figure.axes[1]
    assert [bar.get_height() for bar in months.patches] == [80, 100] and months.lines[0].get_ydata()[0] == 90
    with pytest.raises(InputError, match="what backtest returns"):
        plotting.plot_backtest(table[["error_mw"]])
