"""Opens the states that version 1 of the format stored for the kinds of `models/physical.py`."""
