"""k-means, batch and sequential."""
