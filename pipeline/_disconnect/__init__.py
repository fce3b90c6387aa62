"""Where a conductor is cut, from a test energisation."""

from faultcause.pipeline._disconnect.search import find_cut

__all__ = ["find_cut"]
