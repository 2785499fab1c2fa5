"""What the kinds that run a linear Kalman filter share."""
