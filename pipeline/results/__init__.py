"""A store as an xarray dataset, and its summaries."""
