import pytest

from driftline.config.text import parse_toml
from driftline.errors import UserError

TEXT = '# Température\n[a]\nunit = "°C"\n'


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\u00a0\r\n\u200b").encode(),
        TEXT.encode().replace("é".encode(), b"\xe9"),
        TEXT.replace("# ", "#\u00a0“").encode(),
    ],
)
def test_harmless_damage_gives_the_clean_tables(data):
    assert parse_toml(data) == {"a": {"unit": "°C"}}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.encode("cp1252"), "line 3 is not UTF-8"),
        ("a = “b”".encode(), "typographic quote"),
        ('a = "b”\nc = 1'.encode(), "typographic quote"),
        ("a = “b”".encode("cp1252"), "not UTF-8"),
        ("a = –1".encode(), "en dash"),
        ("a\u00a0= 1".encode(), "no-break space"),
        ('# \u200b\ntopic = "a\u200b/b"'.encode(), "line 2 holds U.200B"),
        (b"a = 0,5", "decimal point"),
        (b"a = True", "true or false"),
        (b'a = "C:\\data"', "Windows path"),
        (b"{\\rtf1 a = 1}", "rich text"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_other_damage_is_named(data, cause):
    with pytest.raises(UserError, match=cause):
        parse_toml(data)
