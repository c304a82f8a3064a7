"""Example nets and synthetic errors to try things on."""

from pp_drcc.networks.examples import case30_wind, case_ieee30_wind
from pp_drcc.networks.feeder import feeder_wind
from pp_drcc.networks.rts import rts_gmlc
from pp_drcc.networks.synthetic import synthetic_errors

__all__ = ["case30_wind", "case_ieee30_wind", "feeder_wind", "rts_gmlc", "synthetic_errors"]
