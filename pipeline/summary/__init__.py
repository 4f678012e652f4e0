"""Reduce a store's replicates to rates and means, with their Monte Carlo errors."""
