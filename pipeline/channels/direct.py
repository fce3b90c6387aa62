"""The faulted pole of a DC record."""

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.names import Quantity
from faultcause.pipeline.channels.overrides import Overrides
from faultcause.pipeline.core import InputError, Record

_LEAST_LINE_V = 500.0  # station batteries stay below it, and every traction or HVDC line above


def is_direct_record(record: Record) -> bool:
    """Whether a record with no three-phase currents holds a steady voltage at a line's level."""
    for index in _channels(record, "voltage"):
        values = record.analog[index].values
        start = np.nan_to_num(values[: max(len(values) // 20, 2)])
        steady = abs(start.mean()) > max(4 * start.std(), _LEAST_LINE_V)
        if steady and (not record.frequency_hz or names.is_direct(record.analog[index].name)):
            return bool(_channels(record, "current"))
    return False


def choose_pole(record: Record, overrides: Overrides) -> tuple[int, int | None, list[str]]:
    """The channels of the current and the voltage that moved most, and what was assumed."""
    currents = overrides.channels("currents") or _channels(record, "current")
    voltages = overrides.channels("voltages") or _channels(record, "voltage")
    if not currents:
        cause = f"no current channel was found; name it with {overrides.entry('currents')}"
        raise InputError(record.source, cause)
    current = max(currents, key=lambda index: _swing(record, index))
    voltage = max(voltages, key=lambda index: _swing(record, index), default=None)
    warnings = []
    if len(currents) > 1 or len(voltages) > 1:
        chosen = " and ".join(str(index + 1) for index in (current, voltage) if index is not None)
        warnings.append(
            f"the faulted pole is taken to be on channels {chosen}; "
            f"{overrides.entry('currents and voltages')} override that"
        )
    return current, voltage, warnings


def _channels(record: Record, quantity: Quantity) -> list[int]:
    """Those named as DC if there are any, since a converter's record holds its AC side too."""
    found = [i for i, channel in enumerate(record.analog) if names.quantity(channel) == quantity]
    return [index for index in found if names.is_direct(record.analog[index].name)] or found


def _swing(record: Record, index: int) -> float:
    values = record.analog[index].values
    return float(np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)))
