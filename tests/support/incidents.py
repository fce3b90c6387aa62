"""From records to an incident, as the scorer goes."""

from faultcause.pipeline._channels import understand
from faultcause.pipeline._timeline import read_incident
from support.stages import LINE


def incident(*records, line=LINE):
    """Each record belongs to the terminal that its station names."""
    understood = [understand(each, line, each.station, i) for i, each in enumerate(records)]
    return read_incident([stretch for found in understood for stretch in found.waveforms], line)


def first_shot(record):
    """The one fault of a lone record, with no line data to help."""
    (trip,) = incident(record, line=None).trips
    return trip.fault.shots[record.station]
