"""Who may see the dashboard, and who may press its switches.

A source address proves nothing: in a shared network namespace every peer calls from loopback.
"""

import hmac
import ipaddress
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from aiohttp import web
from yarl import URL

from sectrust_node.common.errors import InputError


@dataclass(frozen=True)
class DashboardGuard:
    """The switches need `operator_token`, which no member holds. By default it is a new one."""

    operator_token: str = field(default_factory=lambda: secrets.token_urlsafe(12), repr=False)
    public_url: URL | None = None

    @classmethod
    def parse(cls, operator_token: str | None, public_url: str | None) -> Self:
        """Make a guard from the command's options. Raises InputError if either is malformed."""
        url = _parse_public_url(public_url) if public_url else None
        if operator_token and not re.fullmatch(r"[A-Za-z0-9._~+/=-]{8,256}", operator_token):
            raise InputError("--operator-token must be 8 to 256 letters, digits or any of ._~+/=-")
        return cls(operator_token, url) if operator_token else cls(public_url=url)

    def link(self, local_url: str) -> str:
        """Return the link that opens the dashboard with its switches unlocked."""
        return f"{str(self.public_url or local_url).rstrip('/')}/#token={self.operator_token}"

    def check_visitor(self, request: web.Request) -> None:
        """Refuse another site's page, whether it calls directly or through DNS rebinding."""
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not self.is_known_host(host):
            raise web.HTTPForbidden(text="unknown Host; give the observer --public-url")
        own = {f"http://{host}", str(self.public_url.origin()) if self.public_url else None}
        # Browsers send no Origin with an image or a script, but they do say whose it is.
        foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if origin not in {None, *own} or (foreign and request.path != "/"):
            raise web.HTTPForbidden(text="another site's page may not call this")

    def check_operator(self, request: web.Request) -> None:
        claimed = request.headers.get("Authorization", "")
        expected = f"Bearer {self.operator_token}"
        if not (claimed.isascii() and hmac.compare_digest(claimed, expected)):
            raise web.HTTPUnauthorized(
                text="this needs the operator's token", headers={"WWW-Authenticate": "Bearer"}
            )

    def is_known_host(self, header: str) -> bool:
        """Accept any IP address, as only a name can be rebound, and any published port."""
        try:
            host = URL(f"http://{header}").raw_host or ""
            if host not in ("localhost", self.public_url and self.public_url.raw_host):
                ipaddress.ip_address(host)
        except ValueError:
            return False
        return True


def _parse_public_url(text: str) -> URL:
    with suppress(ValueError):
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and not (url.query or url.fragment):
            return url
    raise InputError(f"--public-url must be a URL such as http://host:8700, not {text!r}")
