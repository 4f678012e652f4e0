"""Where workers come from: this machine, a running scheduler, or a job queue."""
