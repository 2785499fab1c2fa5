"""Messages in, estimates out, with no I/O and no clock."""
