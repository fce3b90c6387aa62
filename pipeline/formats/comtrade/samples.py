"""The rows of a data file, as they are stored."""

from dataclasses import dataclass

from faultcause.pipeline.core import Flags, Floats


@dataclass(frozen=True, eq=False)
class Samples:
    """NaN marks whatever is missing. The arrays are new, so the reader scales them in place."""

    numbers: Floats
    stamps: Floats
    analog: Floats  # (channels, samples), unscaled
    status: Flags  # (channels, samples); no rows if the file's status columns are unusable
    data_type: str
    warnings: tuple[str, ...] = ()
