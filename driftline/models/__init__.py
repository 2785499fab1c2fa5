"""Named signals in, named estimates out."""

from driftline.models.base import Diagnostics, Estimate, Model, Report, Settings, Status

__all__ = ["Diagnostics", "Estimate", "Model", "Report", "Settings", "Status"]
