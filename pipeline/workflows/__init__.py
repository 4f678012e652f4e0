"""What each command does, from its checked input to its result."""
