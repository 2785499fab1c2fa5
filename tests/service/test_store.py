import sqlite3
from contextlib import closing

import pytest

from driftline.service.state.store import Store, StoreError


@pytest.fixture
def path(tmp_path):
    with Store(tmp_path / "odd ?#% name.db") as store:
        store.put_many(("line", str(n), bytes(500)) for n in range(600))
    return store.path


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database:
        database.execute(statement)


def overwrite_a_page(path):
    data = path.read_bytes()
    path.write_bytes(data[:40960] + b"\xff" * 4096 + data[45056:])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("[mqtt]\n" * 100), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (overwrite_a_page, "damaged"),
        (lambda path: execute(path, "PRAGMA user_version = 2"), "newer"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "another program"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(path, spoil, words):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=words):
        Store(path)
    assert path.read_bytes() == before


def test_one_writer_at_a_time_by_any_name_but_readers_beside_it(path):
    alias = path.with_name("alias.db")
    alias.symlink_to(path)
    with Store(path):
        for name in (path, alias):
            with pytest.raises(StoreError, match="in use"):
                Store(name)
        with Store(path, read_only=True) as reader:
            assert [name for name, _ in reader.devices("line")] == sorted(map(str, range(600)))
    Store(path).close()


def test_a_full_disk_undoes_the_whole_transaction(path):
    with Store(path) as store:
        store._writer.execute("PRAGMA max_page_count = 1")  # As many as it has now.
        with pytest.raises(StoreError, match="full"):
            store.put_many([("line", "0", b"new"), ("line", "big", bytes(10**6))])
        assert store.get("line", "0") == bytes(500)
        store.put("line", "0", b"new")
        assert store.get("line", "0") == b"new"
