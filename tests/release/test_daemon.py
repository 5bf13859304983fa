"""A release's daemon is replaced by today's, with the same configuration, folder and callers."""

import json
import re
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.release.compare import assert_fields_kept, assert_values_kept
from tests.support import wait_until

pytestmark = pytest.mark.release

TOKEN = "a-token-for-this-test"
CONFIGURATION = f"""
version = 1
listen = "127.0.0.1:0"
api = "127.0.0.1:0"
api_token = "{TOKEN}"
model = "hardened"
state = "state"
ask = 4
min_trust = 0.2
spread = 0.1
explore = 0.0
block = ["blocked"]
conceal = ["private"]
networks = ["loopback"]
log_format = "json"

[limits]
max_peers = 500
"""
# A request with a body is a POST.
REQUESTS = {
    "/v1/outcomes": {"subject": "bob", "satisfaction": 1.0, "value": 0.5, "their_fault": True},
    "/v1/conceal": {"subject": "bob", "concealed": True},
    "/v1/forget": {"subject": "carol"},
    "/v1/choose": {"candidates": ["bob", "blocked"], "min_trust": 0, "spread": 0, "explore": 0},
    "/v1/trust?subject=bob": None,
    "/v1/peers": None,
    "/v1/status": None,
    "/healthz": None,
    "/metrics": None,
    "/no-such-route": None,
}


def call(api, path, body=None, token=TOKEN):
    connection = HTTPConnection(urlsplit(api).netloc, timeout=30)
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    try:
        connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
        response = connection.getresponse()
        text = response.read().decode()
    finally:
        connection.close()
    is_json = "json" in response.getheader("Content-Type", "")
    return {"status": response.status, "body": json.loads(text) if is_json else text}


@pytest.fixture(scope="module")
def answers(release, today, tmp_path_factory):
    """The release's answers and then today's, by path."""
    path = tmp_path_factory.mktemp("daemon") / "node.toml"
    path.write_text(CONFIGURATION)

    def answers_of(build, join):
        with build.daemon("--config", path, "--join", join) as ready:
            wait_until(lambda: call(ready["api"], "/v1/peers")["body"]["peers"], timeout_s=30)
            said = {route: call(ready["api"], route, body) for route, body in REQUESTS.items()}
            said["wrong token"] = call(ready["api"], "/v1/status", token="wrong")
            return said | {"ready": {"status": None, "body": ready}}

    with release.daemon() as other:
        return answers_of(release, other["url"]), answers_of(today, other["url"])


def test_every_route_answers_with_the_same_status_and_fields(answers):
    old, new = answers
    routes = re.findall(r"/[\w/]+", old["/no-such-route"]["body"]["message"])
    assert set(routes) == {urlsplit(path).path for path in REQUESTS} - {"/no-such-route"}
    assert all(old[path]["status"] < 300 for path in REQUESTS if path != "/no-such-route")
    assert_values_kept(*({path: it["status"] for path, it in said.items()} for said in answers))
    assert_fields_kept(old, new)


def test_the_configuration_and_the_folder_still_apply(answers):
    old, new = answers
    status = new["/v1/status"]["body"]
    assert (status["id"], status["model"]) == (old["ready"]["body"]["id"], "hardened")
    assert new["/v1/trust?subject=bob"]["body"]["deals"] == 2  # one recorded by each build
    assert [row["subject"] for row in new["/v1/choose"]["body"]["ranking"]] == ["bob"]
    assert new["wrong token"]["status"] == 401


def test_every_metric_keeps_its_name_type_and_labels(answers):
    old, new = (series_in(said["/metrics"]["body"]) for said in answers)
    assert old
    assert old - new == set()


def series_in(text):
    return {
        (family.type, sample.name, label, None if label == "version" else value)
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        for label, value in [(None, None), *sample.labels.items()]
    }
