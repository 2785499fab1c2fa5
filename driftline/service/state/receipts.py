"""Which QoS 1 messages the stored state already holds.

A crash between a commit and its acknowledgements makes the broker send a whole window again, far
more than a device remembers. It sends each under its old packet id, and cannot give that id to
another message first, so one fingerprint for each id is enough.
"""

from hashlib import blake2b

from driftline.service.state.store import Store

_BYTES = 8
_IDS = 1 << 16
_IDS_PER_BLOCK = 256
_BLOCK_BYTES = _BYTES * _IDS_PER_BLOCK


def fingerprint(topic: str, payload: bytes) -> bytes:
    return blake2b(b"%b\0%b" % (topic.encode(), payload), digest_size=_BYTES).digest()


class Receipts:
    def __init__(self, store: Store) -> None:
        self._blocks = [
            bytearray(store.get_meta(f"receipts/{block}") or _BLOCK_BYTES)
            for block in range(_IDS // _IDS_PER_BLOCK)
        ]
        self._changed: set[int] = set()

    def has(self, packet_id: int, mark: bytes) -> bool:
        block, at = divmod(packet_id * _BYTES, _BLOCK_BYTES)
        return self._blocks[block][at : at + _BYTES] == mark

    def add(self, packet_id: int, mark: bytes) -> None:
        block, at = divmod(packet_id * _BYTES, _BLOCK_BYTES)
        self._blocks[block][at : at + _BYTES] = mark
        self._changed.add(block)

    def take_changes(self) -> dict[str, bytes]:
        """The store's meta entries that have changed since the last call."""
        changed, self._changed = self._changed, set()
        return {f"receipts/{block}": bytes(self._blocks[block]) for block in changed}
