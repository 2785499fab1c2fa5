"""Devices' state on disk."""
