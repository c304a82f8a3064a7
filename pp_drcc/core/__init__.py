"""The optimisation on plain arrays. Nothing here knows about pandapower."""
