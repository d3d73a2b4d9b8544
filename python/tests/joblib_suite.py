"""A pytest plugin. It registers the backend before joblib's tests list the backends, and keeps those that use it."""

import gridloom.joblib

#: By the name of each test that cannot apply, why.
INAPPLICABLE = {
    f"test_nested_loop[{parent}-gridloom]": "it names the backend in a new process, which has not imported gridloom.joblib"
    for parent in ("loky", "back_compat_backend", "gridloom")
} | {"test_nested_loop[multiprocessing-gridloom]": "it forks while gRPC is in use, which gRPC does not support"}


def _uses_grid(item):
    values = item.callspec.params.values() if hasattr(item, "callspec") else ()
    return any(
        isinstance(value, gridloom.joblib.GridloomBackend) or (isinstance(value, str) and value == "gridloom")
        for value in values
    )


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items if _uses_grid(item) and item.name not in INAPPLICABLE]
