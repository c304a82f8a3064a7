"""Many solves: hours, sweeps, horizons and hosting capacity."""
