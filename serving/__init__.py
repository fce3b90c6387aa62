"""The scorer, and the reports and services built on it."""
