"""The broker: connecting, receiving and publishing."""
