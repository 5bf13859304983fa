"""Who may use the local API: programs that the operator runs, and never a web page."""

import hmac
import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache

from sectrust_node.common.errors import InputError, SectrustError

MIN_TOKEN_LENGTH = 16

_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<other>[^:\[\]]+))(?::[0-9]+)?")
# The first is curl's default. A form cannot spell JSON in it, as it can in text/plain.
_BODY_TYPES = ("application/x-www-form-urlencoded", "application/json", "")


class ApiError(SectrustError):
    """Becomes a 4xx, or a probe's 503. `reason` is for programs and `message` for people."""

    def __init__(self, status: int, reason: str, message: str, **headers: str) -> None:
        super().__init__(message)
        self.status, self.reason, self.message, self.headers = status, reason, message, headers


@lru_cache(maxsize=16)  # every request names its host
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_api_token(token: str) -> None:
    if not (isinstance(token, str) and re.fullmatch(r"[!-~]{1,512}", token)):
        raise InputError("the API's token must be up to 512 ASCII characters, without spaces")


class ApiGuard:
    """For an API that listens on `host`."""

    def __init__(self, host: str, token: str | None) -> None:
        self._local, self._token = is_loopback(host), token
        if token is not None:
            check_api_token(token)
        if not self._local and len(token or "") < MIN_TOKEN_LENGTH:
            raise InputError(
                f"others can reach an API on {host}, so it needs --api-token "
                f"(or SECTRUST_API_TOKEN) of {MIN_TOKEN_LENGTH} characters or more"
            )

    def check_source(self, headers: Mapping[str, str]) -> None:
        if "Origin" in headers or headers.get("Sec-Fetch-Site", "none") != "none":
            raise ApiError(403, "bad-origin", "web pages may not use this API")
        # A page whose name has been rebound to loopback sends no Origin, but does send that name.
        # Off loopback the API has names that it cannot know, and the token keeps pages out.
        host = _HOST.fullmatch(headers.get("Host", "localhost"))
        if self._local and not (host and is_loopback(host["v6"] or host["other"])):
            raise ApiError(403, "bad-host", "Host must be localhost or a loopback address")

    def check_token(self, headers: Mapping[str, str]) -> None:
        if self._token is None:
            return
        scheme, _, token = headers.get("Authorization", "").partition(" ")
        token = token.strip() if scheme.lower() == "bearer" and token.isascii() else ""
        if not hmac.compare_digest(token, self._token):
            message = "send this node's token as Authorization: Bearer TOKEN"
            raise ApiError(401, "bad-token", message, **{"WWW-Authenticate": "Bearer"})


def check_body_type(headers: Mapping[str, str]) -> None:
    kind = headers.get("Content-Type", "").partition(";")[0].strip().lower()
    if kind not in _BODY_TYPES or "Content-Encoding" in headers:
        raise ApiError(415, "bad-type", "send an uncompressed body as application/json")
