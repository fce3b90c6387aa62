"""The data that every stage passes on: records, lines, waveforms, incidents and results."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core.faces import lazy_face as lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.core.arrays import (
        Complexes as Complexes,
        Flags as Flags,
        Floats as Floats,
        Integers as Integers,
    )
    from faultcause.pipeline.core.classes import frozen as frozen
    from faultcause.pipeline.core.errors import (
        InputError as InputError,
        unknown_name as unknown_name,
    )
    from faultcause.pipeline.core.incident import (
        Direction as Direction,
        DisturbanceKind as DisturbanceKind,
        Energisation as Energisation,
        Fault as Fault,
        FaultType as FaultType,
        Incident as Incident,
        Outcome as Outcome,
        SecondaryArc as SecondaryArc,
        Superimposed as Superimposed,
        TerminalMeasurement as TerminalMeasurement,
        Trip as Trip,
        faulted_phases as faulted_phases,
    )
    from faultcause.pipeline.core.line import (
        KM_PER_MILE as KM_PER_MILE,
        LIGHT_KM_PER_S as LIGHT_KM_PER_S,
        ChannelChoice as ChannelChoice,
        Line as Line,
        Mode as Mode,
        RiskZone as RiskZone,
        Segment as Segment,
        SeriesCapacitor as SeriesCapacitor,
        ShuntReactor as ShuntReactor,
        Source as Source,
        Tower as Tower,
    )
    from faultcause.pipeline.core.measurements import (
        EndMeasurements as EndMeasurements,
        EventKind as EventKind,
        Measurements as Measurements,
        SequenceEvent as SequenceEvent,
    )
    from faultcause.pipeline.core.record import (
        LARGEST_VALUE as LARGEST_VALUE,
        AnalogChannel as AnalogChannel,
        Record as Record,
        RecordHeader as RecordHeader,
        RelayReport as RelayReport,
        StatusChannel as StatusChannel,
    )
    from faultcause.pipeline.core.results import (
        Analysis as Analysis,
        ArcVoltage as ArcVoltage,
        CutTest as CutTest,
        Disconnect as Disconnect,
        Estimate as Estimate,
        LineCheck as LineCheck,
        LocatedTrip as LocatedTrip,
        Location as Location,
        Placement as Placement,
        ReflectionLags as ReflectionLags,
        Resistance as Resistance,
        Site as Site,
    )
    from faultcause.pipeline.core.threads import one_blas_thread as one_blas_thread
    from faultcause.pipeline.core.time import (
        iso_time as iso_time,
        to_datetime as to_datetime,
        to_ns as to_ns,
    )
    from faultcause.pipeline.core.topology import (
        Route as Route,
        along_leg as along_leg,
        as_reported as as_reported,
        branches as branches,
        leg as leg,
        longest_route as longest_route,
        route as route,
        route_km as route_km,
        route_through as route_through,
        turned as turned,
    )
    from faultcause.pipeline.core.velocity import (
        Z_90 as Z_90,
        capacitance_spread as capacitance_spread,
        data_spread as data_spread,
        wave_velocity as wave_velocity,
    )
    from faultcause.pipeline.core.waveforms import Waveforms as Waveforms
else:
    __getattr__ = lazy_face(__name__)
