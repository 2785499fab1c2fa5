"""The expression language: from text to trees to instructions."""
