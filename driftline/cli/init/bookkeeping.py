"""Numbers that measure nothing: counters, indices, identifiers and quality flags."""

from itertools import pairwise

from driftline.cli.init.names import is_a_role, own_name, words
from driftline.cli.init.survey import Survey, rough_number

_NEVER_SIGNALS = {
    *("id", "seq", "sequence", "index", "idx", "row", "record", "table", "serial", "uid", "mac"),
    *("rssi", "linkquality", "uptime"),
}
# These may be measurements too, as a count of people or a position q is, so the values decide.
_COUNTERS = {"count", "counter", "cnt", "fcnt", "n", "no", "nr", "num", "number", "sample", "k"}
_FLAGS = {"quality", "q", "qc", "qos", "status", "s", "valid", "good", "flag", "flags", "code"}
_LEAST_STEPS = 7


def is_bookkeeping(survey: Survey, name: str, device: str | None) -> bool:
    own = words(own_name(name))
    last = own[-1] if own else "number"  # Such as "#".
    if last in _NEVER_SIGNALS:
        return True
    if name in survey.keys.get("hexadecimal", ()):
        return not survey.varies(name)  # An address.
    numbers = survey.numbers(name)
    if not all(number.is_integer() for number in numbers):
        return False
    # A single letter after other words is a unit or an axis, as in i_q.
    is_word = len(last) > 1 or len(own) == 1
    if last in _FLAGS and is_word and len(set(numbers)) <= 4:
        return True
    steps = [
        rough_number(after.values[name]) - rough_number(before.values[name])
        for run in survey.runs(name, device)
        for before, after in pairwise(run)
    ]
    if is_a_role(name):
        return False
    if last in _COUNTERS and is_word and sum(step < 0 for step in steps) <= len(steps) / 10:
        return True
    ones = max(steps.count(1), steps.count(-1))
    return len(steps) >= _LEAST_STEPS and ones >= 0.9 * len(steps)
