"""Fit, evaluate, export and promote the cause network."""

from typing import TYPE_CHECKING

from faultcause.pipeline._exports import on_first_use

if TYPE_CHECKING:
    from faultcause.training._api import crossval as crossval
    from faultcause.training._api import retrain as retrain
else:
    __all__, __getattr__ = on_first_use(
        __name__,
        {
            "_api": ["crossval", "retrain"],
        },
    )
