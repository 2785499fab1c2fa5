"""Named signals in, named estimates out."""

from driftline import compatibility
from driftline.models.base import Diagnostics, Estimate, Model, Report, Settings, Status, WantedUnit
from driftline.models.conformance import check_kind
from driftline.models.reports import Note

__all__ = [
    "Diagnostics",
    "Estimate",
    "Model",
    "Note",
    "Report",
    "Settings",
    "Status",
    "WantedUnit",
    "check_kind",
]

compatibility.publish(__name__)
