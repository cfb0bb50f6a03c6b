"""TLS certificates from openssl. Each function returns the paths of a certificate and its key."""

import subprocess

from tests.support.programs import require_program

DAYS = 30


def new_authority(folder, name="authority"):
    return _certificate(folder, name, ["basicConstraints=critical,CA:TRUE"])


def new_certificate(folder, authority, subject):
    """`subject` is such as DNS:proxy.example.org or IP:127.0.0.1."""
    extensions = [f"subjectAltName={subject}", "basicConstraints=CA:FALSE"]
    return _certificate(folder, "server", extensions, authority)


def self_signed(folder, days=DAYS):
    """For 127.0.0.1. With negative `days` it has expired."""
    return _certificate(folder, "self-signed", ["subjectAltName=IP:127.0.0.1"], days=days)


def _certificate(folder, name, extensions, authority=None, days=DAYS):
    signed, key, request, listed = (
        folder / f"{name}.{end}" for end in ("pem", "key", "csr", "ext")
    )
    listed.write_text("\n".join(extensions))
    new_key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", key
    signer = ("-CA", authority[0], "-CAkey", authority[1]) if authority else ("-signkey", key)
    terms = "-days", str(days), "-extfile", listed
    # In two steps, because `req -x509` cannot make one that has expired.
    for arguments in (
        ("req", "-subj", f"/CN={name}", *new_key, "-out", request),
        ("x509", "-req", "-in", request, *signer, *terms, "-out", signed),
    ):
        subprocess.run([require_program("openssl"), *arguments], check=True, capture_output=True)
    return signed, key
