"""Series as sums of components."""
