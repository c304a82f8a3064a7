"""Forecast errors, mode regions and ambiguity sets. Nothing here knows about grids."""
