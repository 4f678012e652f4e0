"""A fit from data."""
