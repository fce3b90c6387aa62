"""An incident's timeline from its waveforms: faults, trips, recloses and test energisations."""

from faultcause.pipeline._timeline.incident import read_incident

__all__ = ["read_incident"]
