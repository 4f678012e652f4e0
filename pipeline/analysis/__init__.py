"""Choose the rank for a user's own data, and save what follows from it."""
