"""Find and load a study's generator, methods and metrics."""
