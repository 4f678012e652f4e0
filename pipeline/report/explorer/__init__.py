"""The part of a study's report that the reader explores: its data, and the scripts that draw it."""
