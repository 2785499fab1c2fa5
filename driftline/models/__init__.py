"""Named signals in, named estimates out."""

from driftline.models.base import Diagnostics, Estimate, Model, Report, Settings, Status
from driftline.models.kinds import ModelSettings

__all__ = ["Diagnostics", "Estimate", "Model", "ModelSettings", "Report", "Settings", "Status"]
