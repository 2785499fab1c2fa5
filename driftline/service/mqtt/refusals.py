"""Says why a connection to the broker failed, and which key mends it."""

import ssl

from driftline.config.access import MqttConfig
from driftline.config.addresses import BrokerUrl

_WRONG_HOST = (62, 64)  # OpenSSL's codes for a name and for an IP address.
_OUT_OF_DATE = (9, 10)
_BAD_LOGIN = ("Not authorized", "Bad user name or password")


def explain(error: BaseException, config: MqttConfig, *, hung_up: bool) -> str:
    """`hung_up` means that the broker closed the connection without an answer."""
    url = BrokerUrl.parse(config.url or "")
    cause = error.__context__ or error  # aiomqtt keeps only the text of a socket's error.
    if isinstance(cause, ssl.SSLCertVerificationError):
        return _distrust(cause, url)
    if str(getattr(error, "rc", "")) in _BAD_LOGIN:
        if config.username or url.username:
            return "it refused the user name or the password"
        return (
            "it wants a user name and password: "
            "set mqtt.username, and mqtt.password_env or mqtt.password_file"
        )
    if str(getattr(error, "rc", "")) == "Client identifier not valid":
        return f"{error}; set mqtt.client_id to a name that it allows"
    if url.uses_tls and (hung_up or "ALERT" in str(cause)):
        # Under TLS 1.3 the handshake ends for us before the broker judges our certificate.
        if config.cert_file:
            return f"{error}; it may not accept the client certificate in mqtt.cert_file"
        return f"{error}; if it wants a client certificate, set mqtt.cert_file and mqtt.key_file"
    if url.uses_tls and isinstance(cause, ssl.SSLError | ConnectionResetError):
        return f"{error}; check that this port speaks TLS"
    if hung_up:
        return f"{error}; if this port speaks TLS, begin the URL with mqtts:// or wss://"
    return str(error)


def _distrust(error: ssl.SSLCertVerificationError, url: BrokerUrl) -> str:
    if error.verify_code in _WRONG_HOST:
        return (
            f"its certificate is for another host than {url.address.host}; "
            "use the name in the certificate in mqtt.url"
        )
    if error.verify_code in _OUT_OF_DATE:
        return f"{error.verify_message}; renew the broker's, or check this machine's clock"
    return (
        f"its certificate is not trusted ({error.verify_message}); "
        "set mqtt.ca_file to the certificate of the authority that signed it"
    )
