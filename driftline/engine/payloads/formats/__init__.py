"""The payload formats, one to a file."""
