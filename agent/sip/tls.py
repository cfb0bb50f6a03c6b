"""Verifying a server's certificate.

pjsip is given addresses, not names, so that it never waits for DNS. It therefore checks the chain
and the dates, and the name (RFC 5922) is checked here.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pjsua2 as pj

from agent.sip import uri

_SYSTEM_AUTHORITIES = ("/etc/ssl/certs/ca-certificates.crt", "/etc/ssl/cert.pem")


def configure(settings: Any, ca_file: Path | None) -> None:
    authorities = ca_file or next(filter(os.path.exists, _SYSTEM_AUTHORITIES), "")
    settings.CaListFile = str(authorities)
    settings.proto = pj.PJ_SSL_SOCK_PROTO_TLS1_2 | pj.PJ_SSL_SOCK_PROTO_TLS1_3
    settings.msecTimeout = 5000
    settings.verifyServer = False


def distrust(session: Any, expected_hosts: Iterable[str]) -> str | None:
    """Why this TLS session must not be used, or None."""
    if session.verifyStatus & ~pj.PJ_SSL_CERT_EIDENTITY_NOT_MATCH:
        return "its certificate has expired, or is not signed by a trusted authority"
    if not session.verifyStatus:
        return None
    certificate = session.remoteCertInfo
    names = [entry.name for entry in certificate.subjectAltName] or [certificate.subjectCn]
    if any(_covers(name.lower(), host) for name in names for host in expected_hosts):
        return None
    return f"its certificate is for {', '.join(names)}"


def _covers(name: str, host: str) -> bool:
    if (address := uri.parse(name)) and address.user is None:
        return address.host == host
    # RFC 5922 forbids wildcards, but many providers have nothing else.
    wildcard = not uri.is_address(host) and name == f"*.{host.partition('.')[2]}"
    return name == host or wildcard
