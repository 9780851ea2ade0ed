"""Blocks on Dask, results in Zarr. Knows no physics."""
