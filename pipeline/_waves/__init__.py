"""Fault location from travelling waves, on DC links and in the MHz records of AC lines."""

from faultcause.pipeline._waves.ac import is_wave_record, locate_ac
from faultcause.pipeline._waves.dc import locate_dc
from faultcause.pipeline._waves.finding import WaveFinding

__all__ = ["WaveFinding", "is_wave_record", "locate_ac", "locate_dc"]
