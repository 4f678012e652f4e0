"""Helpers that know nothing of studies: encodings, progress and versions."""
