"""Signal processing and line equations that several stages share."""

from faultcause.pipeline.dsp.arrays import (
    median as median,
    pseudo_inverse as pseudo_inverse,
    run_edges as run_edges,
    running_max as running_max,
    runs as runs,
    windows as windows,
)
from faultcause.pipeline.dsp.cycle_grid import (
    HALF as HALF,
    POINTS as POINTS,
    GridWindow as GridWindow,
    blocks as blocks,
    cycle_change as cycle_change,
    harmonics as harmonics,
    resample as resample,
    rms as rms,
    roughness as roughness,
)
from faultcause.pipeline.dsp.long_line import (
    LineModel as LineModel,
    SeriesBank as SeriesBank,
    State as State,
    TwoPort as TwoPort,
    wave_constants as wave_constants,
)
from faultcause.pipeline.dsp.phasors import (
    apply_kernel as apply_kernel,
    edge_spectrum as edge_spectrum,
    fit_phasors as fit_phasors,
    phasor_kernel as phasor_kernel,
)
from faultcause.pipeline.dsp.resampling import (
    Interpolation as Interpolation,
    between_samples as between_samples,
    block_means as block_means,
)
from faultcause.pipeline.dsp.sequences import (
    BALANCED_SET as BALANCED_SET,
    from_sequences as from_sequences,
    to_sequences as to_sequences,
)
from faultcause.pipeline.dsp.whitening import whitened_least_squares as whitened_least_squares
