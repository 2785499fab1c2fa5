"""What the kinds that are linear in their parameters share."""
