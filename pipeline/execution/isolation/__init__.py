"""Run users' code in a process of its own, where a crash or a hang costs only its own cells."""
