"""What everything else builds on: designs, spectra, batches, rows and random streams."""
