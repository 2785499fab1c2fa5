"""How the MQTT client reaches a broker, trusts it and proves who it is."""

import ssl
from pathlib import Path
from typing import Any

from driftline.config.access import BrokerConfig, MqttConfig
from driftline.config.addresses import Address, BrokerUrl
from driftline.config.root import Config
from driftline.config.secrets import AccessError


def client_arguments(config: MqttConfig) -> dict[str, Any]:
    """Arguments of `aiomqtt.Client`. Files are read anew, so that renewed ones take effect."""
    url = BrokerUrl.parse(config.url or "")
    over_websocket = url.scheme in ("ws", "wss")
    return {
        "hostname": url.address.host,
        "port": url.address.port,
        "username": config.username or url.username,
        "password": config.read_password() or url.password,
        "transport": "websockets" if over_websocket else "tcp",
        "websocket_path": (url.path or "/mqtt") if over_websocket else None,
        "tls_context": _tls_context(config) if url.uses_tls else None,
    }


def check_access(config: Config) -> None:
    """Raise an AccessError now for any secret or certificate that the service could not read."""
    config.http.read_token()
    if config.mqtt.url:
        client_arguments(config.mqtt)
    else:
        config.broker.read_password()
    if output := config.mqtt.output:
        try:
            client_arguments(output.access())
        except AccessError as error:
            raise AccessError(output.reword(str(error))) from None


def for_embedded_broker(config: MqttConfig, broker: BrokerConfig, bound: Address) -> MqttConfig:
    """How the service reaches its own broker."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bound.host, bound.host)
    return config.model_copy(
        update={
            "url": f"mqtt://{Address(host, bound.port)}",
            "username": "driftline",
            "password_env": broker.password_env,
            "password_file": broker.password_file,
        }
    )


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    for key in ("ca_file", "cert_file", "key_file"):
        if file := getattr(config, key):
            _check_readable(key, file)
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError:
        raise AccessError(f"mqtt.ca_file: {config.ca_file} holds no PEM certificate") from None
    if config.cert_file:
        _load_identity(context, config.cert_file, config.key_file or config.cert_file)
    return context


def _check_readable(key: str, file: Path) -> None:
    try:
        file.open("rb").close()
    except OSError as error:
        raise AccessError(f"mqtt.{key}: {file}: {error.strerror}") from None


def _load_identity(context: ssl.SSLContext, certificate: Path, key: Path) -> None:
    def refuse_to_prompt() -> str:
        raise AccessError(
            f"mqtt.key_file: {key} is encrypted; decrypt it with `openssl pkey` "
            "into a file that only the service can read"
        )

    try:
        context.load_cert_chain(certificate, key, refuse_to_prompt)
    except OSError as error:
        if "KEY_VALUES_MISMATCH" in str(error) or "NO_CERTIFICATE_ASSIGNED" in str(error):
            raise AccessError(f"mqtt.key_file: {key} is not the key of {certificate}") from None
        raise AccessError(
            f"mqtt.cert_file, mqtt.key_file: expected a PEM certificate in {certificate} "
            f"and its private key in {key}"
        ) from None
