"""A released name may never go. New ones are added here and to docs/python-api.md together."""

import re
from importlib import import_module

import pytest

from support.reference import ROOT

PUBLIC = {
    "pipeline": "AnalogChannel Analysis InputError KnownFault Line Record StatusChannel analyse "
    "calibrate format_line matrix_table read_line read_record write_comtrade",
    "pipeline.locators": "FaultLoop arrival_distance composite composite_signal "
    "correlation_distance current_along dead_line estimated_remote known_source long_line novosel "
    "phadke reactance replica_phasor split_waves takagi wave_direction zone_test",
    "models": "History ParameterSet generate_keys load_parameter_set sign",
    "datasets": "SimulationSettings read_events simulate_event",
    "training": "crossval retrain",
    "serving": "RelayTarget Verdict push render_report scan score",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_exist_and_are_documented(name):
    module = import_module(f"faultcause.{name}")
    assert sorted(module.__all__) == PUBLIC[name].split()
    words = set(re.findall(r"\w+", (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")))
    for each in module.__all__:
        assert getattr(module, each).__doc__
        assert each in words
