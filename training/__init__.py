"""Fit, evaluate, export and promote the cause model."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.training.api import crossval as crossval, retrain as retrain
    from faultcause.training.data import read_data as read_data
    from faultcause.training.model import load_model as load_model, save_model as save_model
    from faultcause.training.registry import champion_bytes as champion_bytes
    from faultcause.training.settings import read_params as read_params
    from faultcause.training.stages import (
        evaluate_stage as evaluate_stage,
        export_stage as export_stage,
        named_set as named_set,
        read_metrics as read_metrics,
        train_stage as train_stage,
    )
else:
    __getattr__ = lazy_face(__name__)

# The names that docs/python-api.md promises to users.
__all__ = ["crossval", "retrain"]
