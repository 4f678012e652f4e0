"""Find the headers, keys, factors and numbers in a table."""
