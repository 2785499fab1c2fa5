"""Online estimation with honest error bars."""

from driftline.estimators.rls import RLS

__version__ = "0.1.0"

__all__ = ["RLS"]
