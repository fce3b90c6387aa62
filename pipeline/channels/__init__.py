"""What a record's channels mean: the faulted line's currents and voltages, ready to measure."""

from faultcause.pipeline.channels.mapping import (
    ChannelMap as ChannelMap,
    map_all_channels as map_all_channels,
    map_channels as map_channels,
)
from faultcause.pipeline.channels.names import fold as fold
from faultcause.pipeline.channels.terminals import (
    assign_terminals as assign_terminals,
    find_terminal as find_terminal,
    match_terminal as match_terminal,
    mentions as mentions,
)
