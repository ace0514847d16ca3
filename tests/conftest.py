"""The tests have a kernel cache of their own, which all their processes share."""

import os
import tempfile

import pytest


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        folder, patch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True), pytest.MonkeyPatch()
        patch.setenv("GOSSIP_JAX_CACHE", os.path.join(folder.name, "kernels"))
        config.add_cleanup(folder.cleanup)
        config.add_cleanup(patch.undo)
