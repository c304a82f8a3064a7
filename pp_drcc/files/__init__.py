"""Histories and nets in, tables out."""
