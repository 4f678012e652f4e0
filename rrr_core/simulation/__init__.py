"""Data with a known truth, and scores against that truth."""
