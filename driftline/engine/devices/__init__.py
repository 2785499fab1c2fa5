"""One device's samples, in order and once each, into its own model."""
