"""Broker URLs and listening addresses."""

from ipaddress import ip_address
from typing import NamedTuple, Self
from urllib.parse import unquote, urlsplit

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


def is_loopback(host: str) -> bool:
    """Whether only this machine can be meant. No name is looked up, since its answer can change."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        host, _, port = text.rpartition(":")
        if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f'expected a host and a port, such as "127.0.0.1:9464", not {text!r}')
        return cls(host.strip("[]"), int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerUrl(NamedTuple):
    scheme: str
    address: Address
    path: str
    username: str | None
    password: str | None

    @classmethod
    def parse(cls, url: str) -> Self:
        # The messages never quote the URL, which may hold a password.
        example = 'such as "mqtt://127.0.0.1:1883"'
        try:
            parts = urlsplit(url)
            port = parts.port
            host = (parts.hostname or "").encode("idna").decode()
        except ValueError:
            raise ValueError(f"expected a URL with a valid host and port, {example}") from None
        if "@" in parts.path + parts.query + parts.fragment:  # Else part of a password is shown.
            raise ValueError("in a URL's password, write / as %2F, ? as %3F and # as %23")
        if parts.scheme not in _DEFAULT_PORTS or not host:
            raise ValueError(f"expected an mqtt://, mqtts://, ws:// or wss:// URL, {example}")
        return cls(
            parts.scheme,
            Address(host, port or _DEFAULT_PORTS[parts.scheme]),
            parts.path,
            parts.username and unquote(parts.username),
            parts.password and unquote(parts.password),
        )

    @property
    def uses_tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    def __repr__(self) -> str:
        return f"BrokerUrl({str(self)!r})"

    def __str__(self) -> str:
        """The URL without its credentials."""
        return f"{self.scheme}://{self.address}{self.path}"
