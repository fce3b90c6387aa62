"""The standard error of each feature, by measuring a record again with its own noise added.

The model is given the sources of these errors, in the group `resolution`. The errors themselves
take some forty times as long as the features, so they are worked out only for a reader.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import Analysis, Floats
from faultcause.pipeline.dsp import POINTS, blocks, cycle_change, rms
from faultcause.pipeline.features import autoreclose, disturbance, fault, onset
from faultcause.pipeline.features.inputs import FEATURE_NAMES, RETIRED_NAMES, VT_NAMES, model_input
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import (
    FeatureGroup,
    FeatureWindow,
    choose_window,
    window_of,
)

_OF_LAST_TRIP = (onset.ONSET, fault.DISTORTION)
_OF_FIRST_TRIP = (
    *(fault.LINE, fault.FAULT, onset.BEFORE, *_OF_LAST_TRIP),
    *(disturbance.LEVELS, disturbance.TRANSIENTS),
)
_SIGMAS_IN_INTERVAL = 3.29  # the width of a 90% interval


def feature_table(analysis: Analysis) -> list[tuple[str, float, float]]:
    """Every feature that a new model reads, with its value and its standard error.

    Args:
        analysis: The incident.

    Returns:
        Names, values and errors, in the units that the names carry. A masked value is NaN, and
        so is an error that is not known.
    """
    features, errors = model_input(analysis).features, feature_errors(analysis)
    names = [name for name in FEATURE_NAMES if name not in RETIRED_NAMES]
    return [(name, features.get(name, np.nan), errors.get(name, np.nan)) for name in names]


def feature_errors(analysis: Analysis) -> dict[str, float]:
    """Of the waveforms' features, the resistance and the arc; not of counts and breakers' times."""
    features = model_input(analysis).features
    with np.errstate(all="ignore"):  # dead channels give 0/0
        window = choose_window(analysis)
        if window is None:
            return {}
        errors = _scatter(window, _OF_FIRST_TRIP)
        trips = analysis.trips
        if len(trips) > 1 and (last := window_of(analysis, trips[-1].trip.fault)):
            for name, error in _scatter(last, _OF_LAST_TRIP).items():
                errors[f"{autoreclose.LAST_TRIP.name}.{name.partition('.')[2]}"] = error
    if window.may_be_cvt:
        for name in features.keys() & {"burning.voltage_third_pu", "burning.voltage_fifth_pu"}:
            errors[name] = np.hypot(errors[name], SETTINGS.cvt_harmonic_error * features[name])
    errors |= {new: errors[old] for old, new in VT_NAMES.items() if old in errors}
    errors |= _stated_errors(features)
    return {name: float(errors[name]) for name in features if name in errors}


def _stated_errors(features: Mapping[str, float]) -> dict[str, float]:
    """Of the resistance and the arc voltage, whose own methods also allow for wrong line data."""
    errors = {}
    for group in (fault.ARC_VOLTAGE.name, autoreclose.LAST_TRIP.name):
        for name, error in (("ua_kv", "ua_error_kv"), ("flashovers", "flashovers_error")):
            if f"{group}.{error}" in features:
                errors[f"{group}.{name}"] = features[f"{group}.{error}"]
    if "resistance.ohm" in features:
        width_ohm = features["resistance.high_ohm"] - features["resistance.low_ohm"]
        errors["resistance.ohm"] = width_ohm / _SIGMAS_IN_INTERVAL
    return errors


def _scatter(window: FeatureWindow, groups: Sequence[FeatureGroup]) -> dict[str, float]:
    values = defaultdict(list)
    for redrawn in _redrawn(window):
        for group in groups:
            for name, value in group.measure(redrawn).items():
                if value is not None and np.isfinite(value):
                    values[f"{group.name}.{name}"].append(value)
    return {name: float(np.std(some, ddof=1)) for name, some in values.items() if len(some) > 1}


def _redrawn(window: FeatureWindow) -> Iterator[FeatureWindow]:
    """The window with new noise, and with its inception anywhere within one sample."""
    rng, waveforms = np.random.default_rng(0), window.waveforms
    for shift_s in np.linspace(-0.5, 0.5, SETTINGS.error_draws) / waveforms.rate_hz:
        start_s = max(window.inception_s + shift_s, 0.0)
        end = window.measurement and replace(window.measurement, inception_s=start_s)
        moved = FeatureWindow.around(
            waveforms, start_s, SETTINGS.reach_cycles, end, analysis=window.analysis
        )
        if moved:
            voltages_v = None if moved.voltages_v is None else _noisier(moved.voltages_v, rng)
            yield replace(moved, currents_a=_noisier(moved.currents_a, rng), voltages_v=voltages_v)


def _noisier(signals: Floats, rng: np.random.Generator) -> Floats:
    """A quiet cycle of the quietest phase differs from the one before by its noise alone."""
    changes = rms(blocks(cycle_change(signals)[:, POINTS:], POINTS))
    noise = np.quantile(changes, SETTINGS.quiet_cycle_quantile, axis=1).min() / np.sqrt(2)
    return np.asarray(signals + rng.normal(0, noise, signals.shape))
