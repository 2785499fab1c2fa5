"""How large a payload may be. Past a limit it is refused whole, and counted as `too_large`."""

from driftline.errors import BadMessage, Reason

MOST_PAYLOAD_BYTES = 4 * 2**20
MOST_NESTING = 1024  # orjson's own bound, so it costs nothing to check.
MOST_BATCH_LENGTH = 100_000
MOST_IDENTITY_CHARACTERS = 256
MOST_BINARY_BYTES = 2**18  # CBOR and MessagePack, where each byte can be an object.
MOST_BINARY_NESTING = 64
MOST_VALUES_IN_A_ROW = 1000  # Separated values, or pairs of key and value.
MOST_ROW_CHARACTERS = 2**16
LARGEST_COUNT = 2.0**64  # No clock or counter is wider, so a larger number is read as missing.


def check_batch_length(length: int) -> None:
    if length > MOST_BATCH_LENGTH:
        detail = f"a batch may have {MOST_BATCH_LENGTH} entries, not {length}"
        raise BadMessage(Reason.TOO_LARGE, detail)


def check_size(payload: bytes) -> None:
    if len(payload) > MOST_PAYLOAD_BYTES:
        detail = f"a payload may have {MOST_PAYLOAD_BYTES} bytes, not {len(payload)}"
        raise BadMessage(Reason.TOO_LARGE, detail)


def check_limit(found: int, most: int, what: str, units: str) -> None:
    if found > most:
        raise BadMessage(Reason.TOO_LARGE, f"{what} may have {most} {units}, not {found}")
