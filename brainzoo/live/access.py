"""Who may talk to the page: this machine's browser, or whoever has the token, and never another site."""

import hmac
import ipaddress
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import urlsplit

from brainzoo.common.errors import BrainzooError

TOKEN_VARIABLE = "BRAINZOO_TOKEN"
_SHORTEST_TOKEN = 16


@dataclass(frozen=True)
class Access:
    host: str = "127.0.0.1"
    token: str | None = None
    names: Collection[str] = ()  # by which browsers may call this machine, besides its addresses

    def __post_init__(self) -> None:
        if (self.token or not is_loopback(self.host) or self.names) and len(self.token or "") < _SHORTEST_TOKEN:
            raise BrainzooError(
                f"Beyond this machine the page needs a token: set {TOKEN_VARIABLE} to a secret of at least "
                f"{_SHORTEST_TOKEN} characters, and open the page with ?token=SECRET."
            )

    def takes_host(self, header: str) -> bool:
        """Another site can point its own name at this machine, but cannot make the browser send an address."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        is_known = name in {each.casefold() for each in (self.host, *self.names)}
        return "@" not in header and (is_loopback(name) or is_known or bool(self.token and _address(name)))

    def takes_token(self, given: str | None) -> bool:
        return not self.token or hmac.compare_digest((given or "").encode(errors="replace"), self.token.encode())


def is_loopback(host: str) -> bool:
    address = _address(host)
    return host == "localhost" or bool(address and address.is_loopback)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
