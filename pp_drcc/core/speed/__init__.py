"""Devices that make the search quicker. None of them changes its optimum."""
