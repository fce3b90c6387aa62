"""Scoring a whole archive: one row for each incident."""

from faultcause.serving._scan.run import scan

__all__ = ["scan"]
