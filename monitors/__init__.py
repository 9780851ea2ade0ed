"""GBAS monitors: arrays in, arrays out."""
