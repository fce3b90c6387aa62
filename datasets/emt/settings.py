"""The limits of the solver's models."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EmtSettings:
    """Changing any of these changes every simulated waveform."""

    longest_piece_km: float = 210.0  # lumped resistance makes a longer piece of line inexact
    shortest_piece_km: float = 1e-3  # between a segment's end and a fault at that end
    # A varistor conducts from its knee, and reaches its protective level at this crest current.
    varistor_knee_share: float = 0.92
    varistor_rated_a: float = 20e3
    earthing_switch_ohm: float = 0.3  # of a parallel circuit that is out of service
    longest_arcing_s: float = 0.04  # a current with no zero is chopped after this long
    saturated_ct_tau_s: float = 4e-4  # a saturated core's inductance over the burden's resistance


SETTINGS = EmtSettings()
