"""One HTTP request to a node's local API, for the typed clients and the commands."""

import json
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import urlencode, urlsplit

from sectrust_node.common.errors import InputError, SectrustError, printable
from sectrust_node.sidecar.guard import check_api_token

DEFAULT_ADDRESS = "127.0.0.1:7701"
TIMEOUT_S = 30.0  # far above the longest wait of /v1/choose for reports
_LONGEST_TIMEOUT_S = 86_400  # a socket refuses a time-out that is far longer
_MAX_ANSWER_BYTES = 64 * 1024 * 1024
_SCHEMES: dict[str, tuple[type[HTTPConnection], int]] = {
    "http": (HTTPConnection, 80),
    "https": (HTTPSConnection, 443),
}
_EVERYWHERE = {"0.0.0.0": "127.0.0.1", "::": "::1", None: "127.0.0.1"}


class SidecarError(SectrustError):
    """A call to a sidecar failed.

    Attributes:
        reason: "unreachable" if nothing was sent. "no-answer" if the call timed out or was cut
            off, and so may have counted. "not-a-node" if something else answered. Otherwise the
            API's reason for a refusal, such as "bad-token", "invalid" or "no-ticket".
    """

    def __init__(self, message: str, reason: str) -> None:
        super().__init__(message, reason)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[0])


class Link:
    """Plain http.client follows no redirect and no proxy, so the token goes nowhere else.

    Each request has a connection of its own. Threads and forked processes then share nothing, and
    no connection can have gone stale, so there is never a reason to send a request twice.
    """

    def __init__(self, address: str, token: str | None, timeout_s: float = TIMEOUT_S) -> None:
        """Takes a URL, or whatever the node's own --api took."""
        if not (isinstance(timeout_s, int | float) and 0 < timeout_s <= _LONGEST_TIMEOUT_S):
            raise InputError(
                f"timeout_s must be above 0 and at most {_LONGEST_TIMEOUT_S}, not {timeout_s!r:.40}"
            )
        self.address, self.timeout_s = address, timeout_s
        self._headers = {"Content-Type": "application/json", "Connection": "close"}
        if token:
            check_api_token(token)
            self._headers["Authorization"] = f"Bearer {token}"
        try:
            url = urlsplit(address if "://" in address else f"http://{address}")
            self._kind, usual_port = _SCHEMES[url.scheme]
            self._host = _EVERYWHERE.get(url.hostname, str(url.hostname))
            self._port = usual_port if url.port is None else url.port
            self._prefix = url.path.rstrip("/")
            self._host.encode("idna")
            self._connection().putrequest("GET", f"{self._prefix}/")  # checks, and sends nothing
        except (HTTPException, KeyError, TypeError, ValueError):
            raise InputError(f"api must be HOST:PORT or a URL, not {address!r}") from None

    def get(self, path: str, expect: str, **query: str | None) -> dict[str, Any]:
        """Return the answer, which must have the field `expect`. A None is left out."""
        if given := _given(query):
            path += "?" + urlencode(given, errors="surrogatepass")
        return self._object(self.request(path), expect)

    def post(self, path: str, expect: str | None, **fields: object) -> dict[str, Any]:
        """The same as `get`. Without `expect`, the answer must be empty."""
        try:
            body = json.dumps(_given(fields)).encode()
        except (TypeError, ValueError) as error:
            raise InputError(f"an argument cannot be sent as JSON: {error}") from None
        if expect is None:
            self.request(path, body, success=204)
            return {}
        return self._object(self.request(path, body), expect)

    def request(self, path: str, body: bytes | None = None, success: int = 200) -> bytes:
        """Return the body of the answer. Raises SidecarError."""
        connection, connected = self._connection(), False
        try:
            connection.connect()
            connected = True
            connection.request("POST" if body else "GET", self._prefix + path, body, self._headers)
            with connection.getresponse() as response:
                data = response.read(_MAX_ANSWER_BYTES)
                if response.length and len(data) < _MAX_ANSWER_BYTES:
                    raise ConnectionError("the answer was cut short")
        except OSError as error:
            cause = str(error.strerror or error).lower()
            if connected:
                raise self.no_answer(cause) from None
            message = f"no node answers at {self.address} ({cause}); give the address of its --api"
            raise SidecarError(message, "unreachable") from None
        except (HTTPException, ValueError):
            raise self.not_a_node() from None
        finally:
            connection.close()
        if response.status == success:
            return data
        refusal = self._object(data, "reason")
        if "message" not in refusal:
            raise self.not_a_node()
        message = printable(f"the node refused: {refusal['message']!s:.500}")
        raise SidecarError(message, str(refusal["reason"]))

    def no_answer(self, cause: str) -> SidecarError:
        return SidecarError(f"no answer from the node at {self.address} ({cause})", "no-answer")

    def not_a_node(self) -> SidecarError:
        return SidecarError(f"{self.address} is not a node's --api address", "not-a-node")

    def _connection(self) -> HTTPConnection:
        return self._kind(self._host, self._port, timeout=self.timeout_s)

    def _object(self, data: bytes, expect: str) -> dict[str, Any]:
        try:
            answer = json.loads(data)
        except (ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict) and expect in answer:
            return answer
        raise self.not_a_node()


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    """A node of an older release refuses a field that it does not know, even a null one."""
    return {name: value for name, value in fields.items() if value is not None}
