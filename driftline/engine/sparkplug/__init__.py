"""Sparkplug B: binary metrics whose names and types are given only in a birth message."""
