"""Runs a network on onnxruntime, on one thread and without its telemetry."""

import os
from functools import lru_cache
from typing import Any

import numpy as np

from faultcause.pipeline.core import Floats

# From 1.29, onnxruntime stores a device id and contacts its vendor unless this is set as it loads.
# It is set on import, because PyTorch's exporter may load onnxruntime before we do.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

INPUT = "inputs"
OUTPUTS = ("logits", "distance")


class NetworkError(Exception):
    """onnxruntime could not load or run a network."""


def run_network(network: bytes, inputs: Floats) -> tuple[Floats, Floats]:
    """Each row's logits and its distance from the training data. NaN marks a missing input."""
    try:
        logits, distance = _session(network).run(OUTPUTS, {INPUT: inputs.astype(np.float32)})
    except ImportError:
        raise
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise NetworkError(str(error).partition("\n")[0]) from error
    return np.asarray(logits, np.float64), np.asarray(distance, np.float64)


# Enough for the active set and one under test; more would only hold memory on a relay.
@lru_cache(maxsize=2)
def _session(network: bytes) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # Windows does not read the variable
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    # The export has simplified the graph, and more passes over it only lengthen the start.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level = 4  # failures are raised, so they need not be printed too
    return onnxruntime.InferenceSession(network, options, providers=["CPUExecutionProvider"])
