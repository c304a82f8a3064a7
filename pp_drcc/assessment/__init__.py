"""Judging a policy on errors that it has not seen."""
