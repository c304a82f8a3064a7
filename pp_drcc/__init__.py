"""Distributionally robust chance-constrained DC optimal power flow for pandapower."""
