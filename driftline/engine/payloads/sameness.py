"""Refusing a message in which a field of the config has come to mean something else."""

from collections.abc import Hashable

from driftline.engine.payloads.fields import shown
from driftline.errors import BadMessage, Reason

_MOST_REMEMBERED = 200_000
_LONGEST_NAME = 256
_LONGEST_MEMORY = 100


class Sameness:
    """Remembers the first name seen in each place, such as at an index of an array.

    That first name may be the odd one, so it too is refused while others outnumber it.
    """

    def __init__(self) -> None:
        self._places: dict[Hashable, tuple[str, str, int]] = {}

    def other_name(self, place: Hashable, name: str) -> str | None:
        """A name that has been in this place too, if `name` cannot be trusted there."""
        name = name[:_LONGEST_NAME]
        first, other, lead = self._places.get(place) or (name, name, 0)
        if name == first:
            lead = min(lead + 1, _LONGEST_MEMORY)
        else:
            other, lead = name, max(lead - 1, -_LONGEST_MEMORY)
        if place in self._places or len(self._places) < _MOST_REMEMBERED:
            self._places[place] = first, other, lead
        return first if name != first else other if lead <= 0 else None


def blend(what: str, one: str, other: str, advice: str) -> BadMessage:
    detail = f"{what} would blend {shown(one)} with {shown(other)}; {advice}"
    return BadMessage(Reason.BAD_SHAPE, detail)
