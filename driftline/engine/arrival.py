"""When a message arrived: a plain float is seconds since 1970 on the wall clock."""

_EARLIEST_WALL_TIME = 1e9  # September 2001


class NominalArrival(float):
    """Stands in where no wall clock was read, as a log's line number does.

    It can date a sample, but says nothing of the pace at which messages came.
    """

    __slots__ = ()


UNKNOWN_ARRIVAL = NominalArrival(0.0)


def recorded_arrival(seconds: float) -> float:
    """An arrival from a capture or from stored state, neither of which says what its clock was."""
    return seconds if seconds > _EARLIEST_WALL_TIME else NominalArrival(seconds)
