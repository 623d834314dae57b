"""A regular package, so that a `tests` package that some peer installs cannot hide this one."""
