"""From records to an incident, as the scorer goes."""

from faultcause.pipeline.channels import map_channels
from faultcause.pipeline.incidents.builder import build_incident
from support.stages import LINE


def incident(*records, line=LINE):
    """Each record belongs to the terminal that its station names."""
    mapped = [map_channels(each, line, each.station, i) for i, each in enumerate(records)]
    return build_incident([segment for found in mapped for segment in found.waveforms], line)


def first_measurement(record):
    """The one fault of a lone record, with no line data to help."""
    (trip,) = incident(record, line=None).trips
    return trip.fault.measurements[record.station]
