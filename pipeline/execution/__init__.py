"""Run pieces of work on Dask workers."""
