"""Named signals in, named estimates out."""

from driftline.models.base import Estimate, Model, Report, Settings, Status
from driftline.models.kinds import ModelSettings

__all__ = ["Estimate", "Model", "ModelSettings", "Report", "Settings", "Status"]
