"""Where a request can go first: a server, and the addresses and transports that reach it."""

from dataclasses import dataclass, field

from agent.config.sip import SipConfig
from agent.sip import uri

TRANSPORTS = ("tls", "tcp", "udp")  # RFC 6881 ED-57, ED-58


@dataclass(frozen=True)
class Server:
    host: str
    port: int | None = None
    transport: str | None = None
    is_proxy: bool = False  # named by the installer, so it expects to see itself in Route
    direct: bool = False  # the PSAP itself, reached with no provider (RFC 7406)

    @classmethod
    def at(cls, text: str | None, is_proxy: bool = False, direct: bool = False) -> "Server | None":
        address = uri.parse(text or "")
        if address is None:
            return None
        return cls(address.host, address.port, address.transport, is_proxy, direct)

    def transports(self, any_will_do: bool) -> tuple[str, ...]:
        if self.transport is None:
            return TRANSPORTS
        others = (other for other in TRANSPORTS if other != self.transport and any_will_do)
        return (self.transport, *others)

    def port_for(self, transport: str) -> int:
        """A standard port goes with its standard twin; any other serves every transport."""
        if self.port and (self.port not in (5060, 5061) or transport == self.transport):
            return self.port
        return 5061 if transport == "tls" else 5060


@dataclass(frozen=True)
class Hop:
    server: Server
    address: str
    port: int
    transport: str
    rank: int = 0  # hops of one rank and address are one machine, on several transports
    # A host's second address, which waits until the other hosts have had a turn.
    spare: bool = field(default=False, compare=False)

    @property
    def machine(self) -> tuple[Server, str, int]:
        return self.server, self.address, self.rank

    def route_set(self) -> tuple[str, ...]:
        """pjsip sends to the first route, and leaves one marked `hide` out of the message."""
        server, suffix = self.server, f";transport={self.transport};lr"
        first = f"sip:{uri.host_port(self.address, self.port)}{suffix}"
        if not server.is_proxy:
            return (f"<{first};hide>",)
        if server.host == self.address:
            return (f"<{first}>",)
        named = uri.host_port(server.host, self.port if server.port else None)
        return f"<{first};hide>", f"<sip:{named}{suffix}>"

    def __str__(self) -> str:
        return f"{uri.host_port(self.address, self.port)} by {self.transport.upper()}"


def provider_servers(config: SipConfig) -> list[Server]:
    """The proxy, or else the account's domain, and then the backups."""
    first = Server.at(config.proxy, is_proxy=True) or Server.at(config.account)
    backups = [Server.at(backup, is_proxy=True) for backup in config.backup_proxies]
    return list(dict.fromkeys(server for server in (first, *backups) if server))
