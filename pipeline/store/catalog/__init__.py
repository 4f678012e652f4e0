"""A store's description: its settings, selectors and outputs."""
