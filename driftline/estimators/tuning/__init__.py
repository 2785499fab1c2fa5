"""Finding the noise levels and matrices that explain a series best."""
