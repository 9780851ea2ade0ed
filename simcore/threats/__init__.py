"""The largest error that a crossover can cause, and events ranked by it."""
