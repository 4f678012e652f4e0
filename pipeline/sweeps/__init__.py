"""Run, grow, merge and repair simulation studies."""
