"""The figures of a fault report: currents, voltages, operating times and the sequence of events."""

from faultcause.pipeline.measurements.ends import measure_incident as measure_incident
from faultcause.pipeline.measurements.settings import SETTINGS as SETTINGS
