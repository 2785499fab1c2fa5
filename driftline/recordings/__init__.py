"""Logs, and replaying them through the engine."""
