"""Bytes by key: folders, buckets and zip files, their encoding, and the lock."""
