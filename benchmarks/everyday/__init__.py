"""The everyday kinds on random plants that are richer than their models."""
