"""Pictures of errors, solutions and studies. Each function takes `ax=None` and returns the axes.

They need matplotlib, which comes with the "plot" extra.
"""

from pp_drcc.plotting.backtests import plot_backtest
from pp_drcc.plotting.convergence import plot_convergence
from pp_drcc.plotting.errors import plot_errors
from pp_drcc.plotting.grid import plot_grid
from pp_drcc.plotting.hosting import plot_hosting_capacity
from pp_drcc.plotting.solution import plot_dispatch, plot_loading
from pp_drcc.plotting.study import plot_study
from pp_drcc.plotting.tradeoff import plot_tradeoff
from pp_drcc.plotting.voltages import plot_voltages

__all__ = [
    "plot_backtest",
    "plot_convergence",
    "plot_dispatch",
    "plot_errors",
    "plot_grid",
    "plot_hosting_capacity",
    "plot_loading",
    "plot_study",
    "plot_tradeoff",
    "plot_voltages",
]
