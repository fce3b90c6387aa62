"""What decides: the cause network, the theft rules and the parameter set that holds both."""

from typing import TYPE_CHECKING

from faultcause.pipeline._exports import on_first_use

if TYPE_CHECKING:
    from faultcause.models._history import History as History
    from faultcause.models._parameter_set import ParameterSet as ParameterSet
    from faultcause.models._parameter_set import load_parameter_set as load_parameter_set
    from faultcause.models._signing import generate_keys as generate_keys
    from faultcause.models._signing import sign as sign
else:
    __all__, __getattr__ = on_first_use(
        __name__,
        {
            "_history": ["History"],
            "_parameter_set": ["ParameterSet", "load_parameter_set"],
            "_signing": ["generate_keys", "sign"],
        },
    )
