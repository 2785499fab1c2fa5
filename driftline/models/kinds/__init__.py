"""The built-in kinds, one to a file."""
