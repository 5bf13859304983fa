"""Who may see the dashboard, and who may press its switches.

A source address proves nothing: in a shared network namespace every peer calls from loopback.
"""

import hmac
import ipaddress
from dataclasses import dataclass, field

from aiohttp import web
from yarl import URL


@dataclass(frozen=True)
class DashboardGuard:
    token: str = field(repr=False)  # the operator's, which no member holds
    public_url: URL | None = None

    def check_visitor(self, request: web.Request) -> None:
        """Refuse another site's page, whether it calls directly or rebinds its name to us."""
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not self.is_my_host(host):
            raise web.HTTPForbidden(text="unknown Host; give the observer --public-url")
        mine = {f"http://{host}", str(self.public_url.origin()) if self.public_url else None}
        # Browsers send no Origin with an image or a script, but they do say whose it is.
        foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if origin not in {None, *mine} or (foreign and request.path != "/"):
            raise web.HTTPForbidden(text="another site's page may not call this")

    def check_operator(self, request: web.Request) -> None:
        claimed = request.headers.get("Authorization", "")
        if not (claimed.isascii() and hmac.compare_digest(claimed, f"Bearer {self.token}")):
            raise web.HTTPUnauthorized(
                text="this needs the operator's token", headers={"WWW-Authenticate": "Bearer"}
            )

    def is_my_host(self, header: str) -> bool:
        """Only a name can be rebound. Any port will do, since it may be published as another."""
        try:
            host = URL(f"http://{header}").raw_host or ""
            if host not in ("localhost", self.public_url and self.public_url.raw_host):
                ipaddress.ip_address(host)
        except ValueError:
            return False
        return True
