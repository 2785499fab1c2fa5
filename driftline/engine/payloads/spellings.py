"""Numbers with a decimal comma, which cannot be told from grouped digits without a key."""

import re
from typing import Any

from driftline.engine.payloads.fields import shown
from driftline.errors import BadMessage, Reason

_WITH_COMMA = re.compile(r"([-+]?(?:\d{1,3}(?:\.\d{3})+|\d+)),(\d+(?:[^,.\d][^,]*)?)")
_IN_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?!\d)")
_LONGEST = 80


def with_point(signal: str, decimal: str, value: Any) -> Any:
    """A signal's text with a decimal point in place of its comma. Other values are unchanged."""
    if type(value) is not str or len(value) > _LONGEST:
        return value
    if "," in value and (match := _WITH_COMMA.fullmatch(value.strip())):
        if decimal == ",":
            return f"{match[1].replace('.', '')}.{match[2]}"
        problem = 'has a comma; if that is its decimal mark, add decimal = ","'
    elif decimal == "," and _IN_GROUPS.match(value.strip()):
        problem = 'has a point that may group digits, since decimal = ","'
    else:
        return value
    raise BadMessage(Reason.BAD_PAYLOAD, f"{signal!r} holds {shown(value)}, which {problem}")
