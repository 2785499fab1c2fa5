"""The keys that say where to connect and listen, and who may.

They hold where a secret is kept, and it is read on use: `replay` needs none.
"""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from driftline.config.addresses import Address, BrokerUrl, is_loopback
from driftline.config.secrets import read_secret
from driftline.config.topics import PREFIX, check_prefix
from driftline.config.types import ConfigFile, Table, accepted_by


def _is_text(url: object) -> object:
    if not isinstance(url, str):  # The usual message would quote it, with any password.
        raise ValueError('expected a valid string, such as "mqtt://127.0.0.1:1883"')
    return url


Url = Annotated[str, BeforeValidator(_is_text), accepted_by(BrokerUrl.parse)]
ClientId = Annotated[str, Field(min_length=1, max_length=256, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
Listen = Annotated[str, accepted_by(Address.parse)]
Variable = Annotated[str | None, Field(min_length=1, repr=False)]


def _has_secret(key: str, variable: str | None, file: Path | None) -> bool:
    if variable and file:
        raise ValueError(f"give {key}_env or {key}_file, not both")
    return bool(variable or file)


def _check_listener(listen: str, key: str, variable: str | None, file: Path | None) -> None:
    if not _has_secret(key, variable, file) and not is_loopback(Address.parse(listen).host):
        raise ValueError(
            f"other machines can reach {listen}, so it needs a {key}: "
            f"set {key}_env or {key}_file, or listen on 127.0.0.1"
        )


class _Login(Table):
    url: Url | None = Field(
        default=None,
        repr=False,
        description="The broker to connect to: `mqtt://`, `mqtts://`, `ws://` or `wss://`, then "
        "`[user:password@]host[:port]`. A WebSocket's path defaults to `/mqtt`. "
        "Without a url, the embedded broker runs.",
    )
    username: str | None = Field(
        default=None, min_length=1, description="The user name with which to log in to the broker."
    )
    password_env: Variable = Field(
        default=None,
        description="The name of the environment variable that holds the user's password.",
    )
    password_file: ConfigFile | None = Field(
        default=None,
        description="The file that holds the user's password. Give it instead of `password_env`.",
    )
    ca_file: ConfigFile | None = Field(
        default=None, description="A file of PEM certificates to trust instead of the system's."
    )
    cert_file: ConfigFile | None = Field(
        default=None,
        description="The file of the client's PEM certificate, followed by any intermediates.",
    )
    key_file: ConfigFile | None = Field(
        default=None,
        description="The file of the client's unencrypted private key, unless `cert_file` holds "
        "it.",
    )

    def read_password(self) -> str | None:
        return read_secret("mqtt.password", self.password_env, self.password_file)

    @model_validator(mode="after")
    def _fits_the_url(self) -> Self:
        has_password = _has_secret("password", self.password_env, self.password_file)
        tls_keys = [key for key in ("ca_file", "cert_file", "key_file") if getattr(self, key)]
        if self.url is None:
            if self.username or has_password or tls_keys:
                raise ValueError(
                    "credentials and certificates need a url; "
                    "the embedded broker's password belongs in [broker]"
                )
            return self
        url = BrokerUrl.parse(self.url)
        if tls_keys and not url.uses_tls:
            raise ValueError(f"{tls_keys[0]} needs TLS: begin the url with mqtts:// or wss://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.username and url.username) or (has_password and url.password):
            raise ValueError("the url holds credentials too; remove them from it")
        if (has_password or url.password) and not (self.username or url.username):
            raise ValueError("a password needs a username")
        return self


class OutputConfig(_Login):
    url: Url = Field(
        repr=False,
        description="The broker that gets the estimates, events and status, and gives the "
        "commands. It is written like `mqtt.url`.",
    )
    client_id: ClientId | None = Field(
        default=None,
        description="The service's name at this broker. By default the service makes one up.",
    )

    def access(self) -> "MqttConfig":
        """As the client takes it. Nothing is inherited from the other broker's keys."""
        return MqttConfig.model_construct(**dict(self))

    @classmethod
    def reword(cls, fault: str) -> str:
        """Make a message about `access` name this table's keys."""
        return re.sub(
            rf"(?<![\w./])mqtt\.(?=({'|'.join(cls.model_fields)})\b)", "mqtt.output.", fault
        )


class MqttConfig(_Login):
    qos: Literal[0, 1, 2] = Field(
        default=1, description="The quality of service of the subscriptions. 2 is taken as 1."
    )
    client_id: ClientId | None = Field(
        default=None,
        description="The name of the service's session at the broker. By default it comes from "
        "the state file.",
    )
    prefix: Annotated[str, accepted_by(check_prefix)] = Field(
        default=PREFIX,
        description="What the topics of the estimates, events, status and commands begin with. It "
        "may have several levels.",
    )
    discovery_prefix: str = Field(
        default="homeassistant",
        pattern=r"^[\w-]+(/[\w-]+)*$",
        description="The topic under which Home Assistant looks for devices.",
    )
    commands: bool = Field(
        default=False,
        strict=True,
        description="Whether the commands `reset`, `freeze` and `resume` are taken over MQTT.",
    )
    output: OutputConfig | None = Field(
        default=None,
        description="A second broker, to publish on instead of the one that the samples come from.",
    )

    @model_validator(mode="after")
    def _keeps_off_home_assistant(self) -> Self:
        if self.prefix == self.discovery_prefix and "prefix" in self.model_fields_set:
            raise ValueError(
                f"{self.prefix}/status is Home Assistant's own topic; "
                "make prefix differ from discovery_prefix"
            )
        return self


class BrokerConfig(Table):
    listen: Listen = Field(
        default="127.0.0.1:1883",
        description="The host and port of the embedded broker. Port 0 picks a free one. An "
        "address that other machines can reach needs a password.",
    )
    password_env: Variable = Field(
        default=None,
        description="The name of the environment variable that holds the password that clients "
        "must give.",
    )
    password_file: ConfigFile | None = Field(
        default=None,
        description="The file that holds the password that clients must give. Give it instead of "
        "`password_env`.",
    )

    def read_password(self) -> str | None:
        return read_secret("broker.password", self.password_env, self.password_file)

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        _check_listener(self.listen, "password", self.password_env, self.password_file)
        return self


class HttpConfig(Table):
    listen: Listen = Field(
        default="127.0.0.1:9464",
        description="The host and port of the HTTP server. Port 0 picks a free one. An address "
        "that other machines can reach needs a token.",
    )
    token_env: Variable = Field(
        default=None,
        description="The name of the environment variable that holds the access token.",
    )
    token_file: ConfigFile | None = Field(
        default=None,
        description="The file that holds the access token. Give it instead of `token_env`.",
    )

    def read_token(self) -> str | None:
        token = read_secret("http.token", self.token_env, self.token_file)
        return token and token.strip()  # HTTP drops the spaces around a header's value.

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        _check_listener(self.listen, "token", self.token_env, self.token_file)
        return self
