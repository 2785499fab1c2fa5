"""A Mosquitto that asks for TLS or a password, with certificates made for the test."""

import getpass
import shutil
import subprocess
from contextlib import contextmanager

import trustme

from tests.mosquitto import Mosquitto, free_port
from tests.reference import missing

USER = "plant"
PASSWORD = "s3cr:et/ p@ss#wörd"


def write_certificates(directory, server_name="127.0.0.1"):
    """ca.pem signs server.pem and client.pem; other-ca.pem signs stranger.pem."""
    authority, other = trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(directory / "ca.pem")
    other.cert_pem.write_to_path(directory / "other-ca.pem")
    for name, issued in {
        "server": authority.issue_cert(server_name),
        "client": authority.issue_cert("client.test"),
        "stranger": other.issue_cert("client.test"),
    }.items():
        issued.cert_chain_pems[0].write_to_path(directory / f"{name}.pem")
        issued.private_key_pem.write_to_path(directory / f"{name}.key")


@contextmanager
def secure_mosquitto(directory, scheme, *, password=False, certificate=False, name="127.0.0.1"):
    """Gives the URL of a running broker."""
    write_certificates(directory, name)
    broker = Mosquitto(directory)
    # Started by root, it would turn into a user who cannot read the test's directory.
    lines = [f"user {getpass.getuser()}", f"allow_anonymous {str(not password).lower()}"]
    if password:
        if not shutil.which("mosquitto_passwd"):
            missing("mosquitto_passwd is not installed")
        passwords = directory / "passwords"
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, USER, PASSWORD], check=True)
        lines.append(f"password_file {passwords}")
    if scheme.startswith("ws"):
        # Mosquitto 2.0 does not start with WebSockets alone, and binds them to every address
        # unless the family is given.
        lines += [f"listener {free_port()} 127.0.0.1"]
        lines += [f"listener {broker.port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"]
    else:
        lines.append(f"listener {broker.port} 127.0.0.1")
    if scheme in ("mqtts", "wss"):
        lines += [f"certfile {directory}/server.pem", f"keyfile {directory}/server.key"]
        lines += [f"cafile {directory}/ca.pem", f"require_certificate {str(certificate).lower()}"]
    (directory / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    broker.start()
    try:
        yield f"{scheme}://127.0.0.1:{broker.port}"
    finally:
        broker.stop()
