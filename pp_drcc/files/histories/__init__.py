"""Forecast errors from text files, workbooks and archives, as people download and save them."""

from pp_drcc.files.histories.history import read_errors, read_history

__all__ = ["read_errors", "read_history"]
