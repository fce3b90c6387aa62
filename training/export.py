"""From PyTorch to a parameter set with an ONNX network, and back again for fine-tuning."""

import logging
import time
import warnings

import numpy as np
import onnx
import torch
from onnxscript import optimizer

from faultcause.models import INPUT, OUTPUTS, ParameterSet, SelfTest, input_ranges
from faultcause.models.theft import TheftSettings
from faultcause.pipeline.core import Floats, InputError
from faultcause.training.model import TorchModel, network_from_weights
from faultcause.training.settings import SETTINGS

_OPSET = 18  # old enough for every onnxruntime that the package allows
_SELF_TEST_ROWS = 12


def export(model: TorchModel, theft: TheftSettings, check: Floats) -> ParameterSet:
    """The model as a parameter set, once onnxruntime agrees with PyTorch on the `check` rows."""
    vectors = _self_test_inputs(model, check)
    parameter_set = ParameterSet(
        network=_to_onnx(model),
        causes=model.causes,
        inputs=model.inputs,
        calibration=model.calibration,
        vectors=SelfTest(vectors, model.predict(vectors).probabilities.round(6)),
        created_ns=time.time_ns(),
        theft=theft,
        priors=model.priors,
        provenance=model.provenance,
    )
    parameter_set.self_test()
    apart = parameter_set.predict(check).probabilities - model.predict(check).probabilities
    if not (worst := np.abs(apart).max()) <= SETTINGS.export_tolerance:
        raise RuntimeError(f"the ONNX network differs from PyTorch's by {worst:.2g}")
    return parameter_set


def import_model(parameter_set: ParameterSet) -> TorchModel:
    """The PyTorch model that a set was exported from; its weights keep their names in ONNX."""
    parameter_set.self_test()
    weights = {
        tensor.name: torch.tensor(onnx.numpy_helper.to_array(tensor))
        for tensor in onnx.load_from_string(parameter_set.network).graph.initializer
        if not onnx.external_data_helper.uses_external_data(tensor)
    }
    try:
        network = network_from_weights(weights)
    except (KeyError, RuntimeError, ValueError):
        raise InputError(
            f"parameter set {parameter_set.id}",
            "its model has a layout that this release cannot train; start from the bundled set",
        ) from None
    return TorchModel(
        network,
        parameter_set.causes,
        parameter_set.inputs,
        parameter_set.calibration,
        parameter_set.priors,
        parameter_set.provenance,
    )


def _to_onnx(model: TorchModel) -> bytes:
    # The exporter warns of packages and internals that have no bearing on this network.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        program = torch.onnx.export(
            model.network.eval(),
            (torch.zeros(2, len(model.inputs)),),
            input_names=[INPUT],
            output_names=list(OUTPUTS),
            opset_version=_OPSET,
            dynamic_shapes=({0: "rows"},),
            optimize=False,  # which would merge and rename weights
            verbose=False,
        )
    assert program is not None
    # Half of the nodes only work out constants, which would slow down every loading.
    weights = set(program.model.graph.initializers.values())
    optimizer.fold_constants(
        program.model,
        onnx_shape_inference=True,
        should_fold=lambda node: None if weights.isdisjoint(node.inputs) else False,
    )
    optimizer.remove_unused_nodes(program.model)
    proto = program.model_proto
    graph = proto.graph
    # These notes hold stack traces, with the paths of the machine that trained it.
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info):
        part.ClearField("metadata_props")
    return bytes(proto.SerializeToString())


def _self_test_inputs(model: TorchModel, check: Floats) -> Floats:
    """Rows for every cause that the network gives, and the extremes of what it may be fed."""
    likeliest = model.predict(check).probabilities.argmax(axis=1)
    rows = np.unique(likeliest, return_index=True)[1][: _SELF_TEST_ROWS - 3]
    extremes = [*input_ranges(model.inputs), np.full(len(model.inputs), np.nan)]
    return np.vstack([check[rows], *extremes]).round(4)
