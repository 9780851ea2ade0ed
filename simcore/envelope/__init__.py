"""The envelope of the smoothed self-interference error. `docs/envelope.md` derives it."""
