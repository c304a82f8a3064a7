"""The `pp-drcc` command: files in, a report and files out."""

from pp_drcc.cli.commands import main

__all__ = ["main"]
