"""Broker URLs and listening addresses."""

from typing import NamedTuple, Self
from urllib.parse import unquote, urlsplit

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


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
        if parts.scheme not in _DEFAULT_PORTS or not host:
            raise ValueError(f"expected an mqtt://, mqtts://, ws:// or wss:// URL, {example}")
        return cls(
            parts.scheme,
            Address(host, port or _DEFAULT_PORTS[parts.scheme]),
            parts.path,
            parts.username and unquote(parts.username),
            parts.password and unquote(parts.password),
        )

    def __str__(self) -> str:
        """The URL without its credentials."""
        return f"{self.scheme}://{self.address}{self.path}"
