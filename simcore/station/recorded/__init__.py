"""A recorded station: its recordings on one time axis, its antennas placed, and its monitors run."""
