"""A caller of the local API that checks every answer against protocol/openapi.yaml."""

import json
from typing import NamedTuple

import jsonschema
import yaml
from prometheus_client.parser import text_string_to_metric_families
from yarl import URL

from tests.support import ROOT

SPEC = yaml.safe_load((ROOT / "protocol/openapi.yaml").read_text())


class Answer(NamedTuple):
    status: int
    body: object


def resolved(node):
    """The spec's node with each reference put in place."""
    if isinstance(node, list):
        return list(map(resolved, node))
    if not isinstance(node, dict):
        return node
    found = {key: resolved(value) for key, value in node.items() if key != "$ref"}
    if "$ref" not in node:
        return found
    _, _, kind, name = node["$ref"].split("/")
    return resolved(SPEC["components"][kind][name]) | found


def assert_documented(value, schema):
    """The schemas let later releases add fields, but this one must list all that it sends."""
    if isinstance(value, dict) and "additionalProperties" not in schema:
        assert value.keys() == schema["properties"].keys()
        for name in value:
            assert_documented(value[name], schema["properties"][name])
    for item in value if isinstance(value, list) else ():
        assert_documented(item, schema["items"])


PATHS = resolved(SPEC["paths"])
REFUSAL = resolved(SPEC["components"]["responses"]["Refusal"])


class Sidecar:
    def __init__(self, node, api, url, session):
        self.node, self.api, self.url, self._session = node, api, url, session

    async def __call__(self, path, body=None, method=None, **headers):
        method = method or ("GET" if body is None else "POST")
        data = body if isinstance(body, bytes | None) else json.dumps(body)
        headers = {name.replace("_", "-"): text for name, text in headers.items()}
        headers.setdefault("Content-Type", "application/json")
        url = URL(self.url + path, encoded=True)
        async with self._session.request(method, url, data=data, headers=headers) as response:
            text = await response.text()
        described = REFUSAL
        if not 400 <= response.status < 500:
            described = PATHS[url.path][method.lower()]["responses"][str(response.status)]
        if "content" not in described:
            assert not text
            return Answer(response.status, None)
        schema = described["content"][response.content_type]["schema"]
        answer = json.loads(text) if response.content_type == "application/json" else text
        jsonschema.Draft202012Validator(schema).validate(answer)
        assert_documented(answer, schema)
        if described == REFUSAL:
            assert f"`{answer['reason']}`" in schema["properties"]["reason"]["description"]
        return Answer(response.status, answer)

    async def metrics(self):
        families = text_string_to_metric_families((await self("/metrics")).body)
        return {(x.name, *x.labels.values()): x.value for f in families for x in f.samples}
