"""Brings states that an earlier version of the format stored up to the present one."""
