"""What collectd's MQTT plugin sends: an epoch and its values, as in 1772619300.250:21.5"""

import re

from driftline.engine.payloads.fields import shown
from driftline.engine.payloads.formats.base import Format, Payload, Rows
from driftline.engine.payloads.limits import MOST_ROW_CHARACTERS, MOST_VALUES_IN_A_ROW, check_limit
from driftline.engine.payloads.times import InSeconds
from driftline.errors import BadMessage, Reason

# Nine or ten digits tell the epoch from the hour of a time of day.
_FORM = re.compile(rb"[0-9]{9,10}(?:\.[0-9]{1,9})?(?::[-+.\w]++)++")


def _parse(payload: Payload) -> Rows:
    check_limit(len(payload.trimmed), MOST_ROW_CHARACTERS, "a collectd payload", "characters")
    if not _FORM.fullmatch(payload.trimmed):
        raise BadMessage(Reason.BAD_PAYLOAD, f"not collectd's TIME:VALUE: {shown(payload.text())}")
    time, *values = payload.text().split(":")
    check_limit(len(values), MOST_VALUES_IN_A_ROW, "a collectd payload", "values")
    return Rows([values], InSeconds(time))


COLLECTD = Format[Payload](lambda payload: bool(_FORM.fullmatch(payload.trimmed)), _parse)
