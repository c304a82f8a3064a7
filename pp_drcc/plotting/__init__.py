"""Pictures of errors, solutions and studies. Each function takes `ax=None` and returns the axes.

They need matplotlib, which comes with the "plot" extra.
"""

from pp_drcc.plotting.backtests import plot_backtest
from pp_drcc.plotting.errors import plot_errors
from pp_drcc.plotting.grid import plot_grid
from pp_drcc.plotting.solution import plot_dispatch, plot_loading
from pp_drcc.plotting.studies import plot_convergence, plot_tradeoff
from pp_drcc.plotting.voltages import plot_voltages

__all__ = [
    "plot_backtest",
    "plot_convergence",
    "plot_dispatch",
    "plot_errors",
    "plot_grid",
    "plot_loading",
    "plot_tradeoff",
    "plot_voltages",
]
