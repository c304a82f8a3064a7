"""The chance-constrained OPF as one would first write it: the whole PTDF, and a cone per branch (D5)."""

import cvxpy as cp
import numpy as np

from pp_drcc.adapter.model import read_model


def dense_model_cost(net, errors, epsilon=0.05):
    """For one island with polynomial costs and finite unit limits."""
    system = read_model(net, errors.elements, reserve_cost_factor=10).system
    units, limited = system.units, np.isfinite(system.rating)
    ptdf = system.network.bus_factors(np.arange(system.network.n_buses))[limited]
    factor, ones = np.sqrt(4 / (9 * epsilon) - 1), np.ones((1, len(errors.elements)))
    spread = factor * np.sqrt(errors.covariance.sum())
    up, down = spread - errors.mean_mw.sum(), spread + errors.mean_mw.sum()

    p, d = cp.Variable(len(units)), cp.Variable(len(units), nonneg=True)
    beta = cp.Variable((limited.sum(), 1))
    rows = ptdf[:, system.error_bus] - beta @ ones
    flow = system.values(np.zeros(len(units)))[limited] + ptdf[:, units.bus] @ p + rows @ errors.mean_mw
    margin = factor * cp.norm(rows @ errors.covariance_root, axis=1)
    constraints = [
        cp.sum(p) == system.demand[0],
        cp.sum(d) == 1,
        beta[:, 0] == ptdf[:, units.bus] @ d,
        p + up * d <= units.upper,
        p - down * d >= units.lower,
        cp.abs(flow) + margin <= system.rating[limited],
    ]
    cost = units.costs.linear @ p + (up + down) * units.reserve_price[0] @ d + units.costs.constant
    if units.costs.quadratic.any():
        cost += units.costs.quadratic @ p**2
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")
