"""From a pandapower net to arrays, and from a solution to result tables."""
