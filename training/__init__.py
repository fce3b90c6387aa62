"""Fit, evaluate, export and promote the cause network."""
