"""Asking a running node, through its local API."""

import json
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import urlsplit

from sectrust_node.common.errors import InputError
from sectrust_node.sidecar.guard import check_api_token

_TIMEOUT_S = 30.0
_MAX_ANSWER_BYTES = 64 * 1024 * 1024
_SCHEMES = {"http": (HTTPConnection, 80), "https": (HTTPSConnection, 443)}
_EVERYWHERE = {"0.0.0.0": "127.0.0.1", "::": "::1", None: "127.0.0.1"}


@dataclass(frozen=True)
class Client:
    """Plain http.client: it follows no redirect and no proxy, so the token goes nowhere else."""

    address: str
    token: str | None = field(repr=False)

    def call(self, path: str, body: object = None, *, expect: str) -> dict[str, Any]:
        """POSTs the body if there is one. The answer must have the field `expect`."""
        connection, prefix = self._connection()
        headers = {"Content-Type": "application/json"}
        if self.token:
            check_api_token(self.token)
            headers["Authorization"] = f"Bearer {self.token}"
        try:
            method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
            connection.request(method, prefix + path, data, headers)
            response = connection.getresponse()
            answer = json.loads(response.read(_MAX_ANSWER_BYTES))
        except OSError as error:
            raise ConnectionError(
                f"no node answers at {self.address} ({str(error.strerror or error).lower()}); "
                "give the address of its --api"
            ) from None
        except (HTTPException, ValueError, RecursionError):
            answer = None
        finally:
            connection.close()
        if isinstance(answer, dict) and expect in answer:
            return answer
        if isinstance(answer, dict) and answer.get("reason") == "bad-token":
            raise InputError("the node wants its token: give --api-token or SECTRUST_API_TOKEN")
        if isinstance(answer, dict) and {"reason", "message"} <= answer.keys():
            raise InputError(f"the node refused: {answer['message']}")
        raise ConnectionError(f"{self.address} is not a node's --api address")

    def _connection(self) -> tuple[HTTPConnection, str]:
        """Takes a URL, or whatever the node's own --api took."""
        try:
            url = urlsplit(self.address if "://" in self.address else f"http://{self.address}")
            kind, usual_port = _SCHEMES[url.scheme]
            host = _EVERYWHERE.get(url.hostname, str(url.hostname))
            port = usual_port if url.port is None else url.port
            return kind(host, port, timeout=_TIMEOUT_S), url.path.rstrip("/")
        except (HTTPException, KeyError, ValueError):
            raise InputError(f"api must be HOST:PORT or a URL, not {self.address!r}") from None
