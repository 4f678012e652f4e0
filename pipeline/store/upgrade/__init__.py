"""All that concerns stores written by earlier releases."""
