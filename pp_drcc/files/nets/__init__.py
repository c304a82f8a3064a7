"""Nets from pandapower and MATPOWER files."""

from pp_drcc.files.nets.reading import read_net

__all__ = ["read_net"]
