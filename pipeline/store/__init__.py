"""The Zarr store: its format, and how it is written so that a crash loses nothing finished."""
