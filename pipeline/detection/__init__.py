"""Fault detection: the faults in each terminal's waveforms, and what the breakers did next."""

from faultcause.pipeline.detection.autoreclose import follow_sequences as follow_sequences
from faultcause.pipeline.detection.fault_detector import Detection as Detection, detect as detect
from faultcause.pipeline.detection.inception import (
    disturbance_onset as disturbance_onset,
    interruption_s as interruption_s,
)
from faultcause.pipeline.detection.settings import SETTINGS as SETTINGS
from faultcause.pipeline.detection.sliding_dft import CYCLE as CYCLE, SAMPLES as SAMPLES
from faultcause.pipeline.detection.terminals import combine_terminals as combine_terminals
