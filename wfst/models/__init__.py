"""Models that are more compact than a machine, and compile to one."""
