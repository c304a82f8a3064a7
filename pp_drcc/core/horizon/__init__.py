"""Periods that are solved together: storage, ramps and commitment."""
