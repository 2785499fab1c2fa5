"""Online estimation with honest error bars."""

__version__ = "0.1.0"
