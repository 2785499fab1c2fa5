"""The configuration: its tables, and reading it from a file."""
