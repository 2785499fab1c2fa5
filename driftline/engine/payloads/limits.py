"""How large a payload may be. Past a limit it is refused whole, and counted as `too_large`."""

from driftline.errors import BadMessage, Reason

MOST_PAYLOAD_BYTES = 4 * 2**20
MOST_NESTING = 1024  # orjson's own bound, so it costs nothing to check.
MOST_BATCH_LENGTH = 100_000
MOST_IDENTITY_CHARACTERS = 256
LARGEST_COUNT = 2.0**64  # No clock or counter is wider, so a larger number is read as missing.


def check_batch_length(length: int) -> None:
    if length > MOST_BATCH_LENGTH:
        detail = f"a batch may have {MOST_BATCH_LENGTH} entries, not {length}"
        raise BadMessage(Reason.TOO_LARGE, detail)


def check_size(payload: bytes) -> None:
    if len(payload) > MOST_PAYLOAD_BYTES:
        detail = f"a payload may have {MOST_PAYLOAD_BYTES} bytes, not {len(payload)}"
        raise BadMessage(Reason.TOO_LARGE, detail)
