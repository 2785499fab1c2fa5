"""What an exported library needs to know about the kernel that it wraps."""

from dataclasses import dataclass

from driftline.models.compiled import Plan
from driftline.models.export.packing import Packing


@dataclass(frozen=True)
class Kernel:
    plan: Plan
    template: str  # the file that defines the kernel's `clock_of`, `step` and `read`
    sources: tuple[str, ...]
    definitions: str
    interval: float | None  # a sample interval that suits the model, if it has one
    packing: Packing
    features: tuple[str, ...] = ()
    macros: tuple[str, ...] = ()  # to define before the sources
