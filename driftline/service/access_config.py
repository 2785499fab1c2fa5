"""The keys that say where to connect and listen, and who may."""

from typing import Annotated, Literal

from pydantic import Field

from driftline.service.addresses import Address, BrokerUrl
from driftline.service.config_types import Table, accepted_by

Listen = Annotated[str, accepted_by(Address.parse)]


class MqttConfig(Table):
    url: Annotated[str, accepted_by(BrokerUrl.parse)] | None = Field(default=None, repr=False)
    qos: Literal[0, 1, 2] = 1


class BrokerConfig(Table):
    listen: Listen = "127.0.0.1:1883"


class HttpConfig(Table):
    listen: Listen = "127.0.0.1:9464"
