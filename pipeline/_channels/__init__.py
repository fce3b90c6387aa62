"""What a record's channels mean: the faulted line's currents and voltages, ready to measure."""

from faultcause.pipeline._channels.series import understand_all
from faultcause.pipeline._channels.terminals import match_terminal, mentions
from faultcause.pipeline._channels.understanding import Understanding, understand

__all__ = ["Understanding", "match_terminal", "mentions", "understand", "understand_all"]
