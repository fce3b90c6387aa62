import os

# Tests run in parallel on small matrices, where BLAS threads only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The many short tests of the pipeline go last, so that the workers finish together."""
    items.sort(key=lambda item: item.nodeid.startswith("tests/pipeline/"))
