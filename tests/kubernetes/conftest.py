import os
import shutil

import pytest

from tests.containers.docker import works
from tests.kubernetes.cluster import Namespace


@pytest.fixture(scope="session")
def namespace(need, tmp_path_factory):
    context, load, registry = (
        os.environ.get(f"SECTRUST_TEST_{name}") for name in ("CONTEXT", "LOAD", "REGISTRY")
    )
    need(context, "no cluster is named: make test-kubernetes CONTEXT=…")
    if bool(load) == bool(registry):
        pytest.fail("the nodes need the image: give either LOAD or REGISTRY", pytrace=False)
    if not (shutil.which("kubectl") and works("docker", "info")):
        pytest.fail("this needs kubectl, and Docker running", pytrace=False)
    if not works("kubectl", "config", "get-contexts", context):
        pytest.fail(f"kubectl has no context named {context!r}", pytrace=False)
    with Namespace(tmp_path_factory.mktemp("cluster"), context, load, registry) as namespace:
        yield namespace
