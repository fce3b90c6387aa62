"""From the faults that each terminal saw to one incident: alignment, recloses and tests."""

from faultcause.pipeline.incidents.builder import build_incident as build_incident
