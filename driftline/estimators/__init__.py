"""The mathematics: arrays in, arrays out. Import the public names from `driftline`."""
