"""The physics: one file per plant."""
