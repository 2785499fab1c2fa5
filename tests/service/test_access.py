"""The access keys, the HTTP token and the embedded broker's password."""

import asyncio
import base64
import json
import logging
from urllib.parse import quote

import aiomqtt
import pytest

from driftline.config.access import BrokerConfig, HttpConfig
from driftline.config.addresses import Address, BrokerUrl
from driftline.config.file import load_config
from driftline.errors import UserError
from driftline.service import Service
from driftline.service.mqtt.broker import embedded_broker
from driftline.service.mqtt.client import BrokerError, connect
from tests.commands import LINE_STREAM, driftline
from tests.engine.lines import line_config, points
from tests.service.calls import get

SECRET = "hunter2:é/x"
GUARDED = {"listen": "127.0.0.1:0", "password_env": "TEST_SECRET"}
ROUTES = ("/", "/metrics", "/api/estimates")


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("TEST_SECRET", SECRET)


def written(directory, text):
    (directory / "c.toml").write_text(text + "\n" + LINE_STREAM, encoding="utf-8")
    return directory / "c.toml"


def basic(pair):
    return "Basic " + base64.b64encode(pair.encode()).decode()


@pytest.mark.parametrize(
    "host", ["0.0.0.0", "[::]", "192.0.2.1", "localhost.test", "127.0.0.1.test"]
)
@pytest.mark.parametrize(("table", "key"), [("http", "token"), ("broker", "password")])
def test_listening_off_loopback_needs_a_secret(tmp_path, host, table, key):
    text = f'[{table}]\nlisten = "{host}:9000"\n'
    with pytest.raises(UserError, match=f"set {key}_env or {key}_file"):
        load_config(written(tmp_path, text))
    load_config(written(tmp_path, f'{text}{key}_env = "TEST_SECRET"'))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('url = "mqtt://h"\nca_file = "ca.pem"', "needs TLS"),
        ('url = "mqtts://h"\nkey_file = "k"', "needs cert_file"),
        ('url = "mqtt://h"\npassword_env = "A_B"', "needs a username"),
        ('url = "mqtt://u@h"\npassword_env = "A_B"\npassword_file = "p"', "not both"),
        ('url = "mqtt://u:hunter2@h"\npassword_file = "p"', "holds credentials too"),
        ('url = "mqtt://u:12/hunter2@h"', "%2F"),
        ('url = "http://u:hunter2@h"', "expected an mqtt://"),
        ('url = ["mqtt://u:hunter2@h"]', "mqtt.url"),
        ('password = "hunter2"', "password_env"),
        ('password_env = ["hunter2"]', "mqtt.password_env"),
        ('url = "mqtt://u:hunter2@h', "TOML"),
        ("url = mqtt://u:hunter2@h", "TOML"),
        ('username = "u"', "need a url"),
    ],
)
def test_keys_that_do_not_fit_are_refused_without_the_secret(tmp_path, keys, words):
    with pytest.raises(UserError, match=words) as refusal:
        load_config(written(tmp_path, f"[mqtt]\n{keys}"))
    assert "hunter2" not in str(refusal.value)


def test_a_password_in_the_url_is_in_no_repr():
    url = "mqtt://u:hunter2@127.0.0.1"
    assert "hunter2" not in f"{line_config(url)!r} {line_config(url)} {BrokerUrl.parse(url)!r}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_file_is_found_beside_the_config(tmp_path, encoding):
    (tmp_path / "token").write_bytes(f"{SECRET}\r\n".encode(encoding))
    assert (
        load_config(written(tmp_path, '[http]\ntoken_file = "token"')).http.read_token() == SECRET
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [(b" \n", "is empty"), (b"hunter2\nb", "several lines"), (b"hunter2\xff", "not UTF-8")],
)
def test_a_bad_secret_file_is_refused(tmp_path, content, words):
    (tmp_path / "token").write_bytes(content)
    with pytest.raises(UserError, match=words) as refusal:
        HttpConfig(token_file=tmp_path / "token").read_token()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[http]\nlisten = "0.0.0.0:9464"', "needs a token"),
        ('[http]\ntoken_env = "hunter2"', "is not set"),
        ('[mqtt]\nurl = "mqtts://h"\nca_file = "absent.pem"', "mqtt.ca_file"),
    ],
)
def test_check_refuses(tmp_path, text, words):
    result = driftline("check", written(tmp_path, text))
    assert result.returncode == 1
    assert words in result.stderr
    assert "hunter2" not in result.stderr


async def test_the_token_guards_all_but_the_probes(mosquitto, caplog):
    caplog.set_level(logging.DEBUG)
    http = HttpConfig(listen="127.0.0.1:0", token_env="TEST_SECRET")
    async with Service(line_config(mosquitto.url).model_copy(update={"http": http})) as service:
        await service.ready()
        for route in ("/healthz", "/readyz"):
            assert (await get(service, route))[0] == 200
        for route in ROUTES:
            status, _, headers = await get(service, route)
            assert status == 401
            assert headers.getall("WWW-Authenticate")[0].startswith("Basic ")
            wrong = "Bearer", f"Bearer {SECRET[:-1]}", SECRET, "Basic é", basic("hunter2:")
            for value in wrong:
                assert (await get(service, route, Authorization=value))[0] == 401
            for value in (f"Bearer {SECRET}", f"bearer {SECRET}", basic(f"anyone:{SECRET}")):
                status, text, _ = await get(service, route, Authorization=value, Host="plant.test")
                assert status == 200
                assert "hunter2" not in text
        # A token read from a file with Windows line ends makes a malformed header.
        reader, writer = await asyncio.open_connection(*Address.parse(service.http_url[7:]))
        writer.write(f"GET / HTTP/1.1\r\nAuthorization: Bearer {SECRET}\r\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
        writer.close()
    assert "hunter2" not in caplog.text


async def test_without_a_token_only_loopback_names_are_served(mosquitto):
    async with Service(line_config(mosquitto.url)) as service:
        for route in ROUTES:
            for host in ("localhost", "LOCALHOST:80", "127.0.0.1:9464", "[::1]:9464", "[::1]"):
                assert (await get(service, route, Host=host))[0] == 200
            for host in ("page.test:9464", "localhost.page.test", "127.0.0.1.page.test"):
                assert (await get(service, route, Host=host))[0] == 403


async def test_the_embedded_broker_takes_only_its_password():
    config = line_config().model_copy(update={"broker": BrokerConfig(**GUARDED)})
    async with asyncio.timeout(30), Service(config) as service:
        await service.ready()
        assert "hunter2" not in service.mqtt_url
        for login in ("", "u@", "u:@", "u:hunter2@"):
            with pytest.raises(BrokerError, match="password"):
                async with connect(service.mqtt_url.replace("//", f"//{login}")):
                    pass
        async with connect(service.mqtt_url.replace("//", f"//u:{quote(SECRET, '')}@")) as client:
            await client.publish("lab/a/line", json.dumps(points(range(20))), qos=1)
        while [each["samples"] for each in service.estimates()] != [20]:
            await asyncio.sleep(0.01)


async def test_a_wrong_password_does_not_displace_the_client_with_that_id():
    async with asyncio.timeout(30), embedded_broker(BrokerConfig(**GUARDED)) as address:
        login = {"identifier": "same", "username": "u"}
        async with aiomqtt.Client(*address, **login, password=SECRET) as client:
            await client.subscribe("echo")
            with pytest.raises(aiomqtt.MqttError, match="password"):
                async with aiomqtt.Client(*address, **login, password="mistyped"):
                    pass
            await client.publish("echo", "still here")
            assert (await anext(client.messages)).payload == b"still here"


@pytest.mark.parametrize("greeting", [b"GET / HTTP/1.1\r\n\r\n", b"\x10\x00", b"\x10\x03\x00\x04M"])
async def test_the_embedded_broker_hangs_up_on_other_protocols(greeting, caplog):
    async with asyncio.timeout(5), embedded_broker(BrokerConfig(**GUARDED)) as address:
        reader, writer = await asyncio.open_connection(*address)
        writer.write(greeting)
        assert await reader.read() == b""
        writer.close()
    assert not caplog.text
