"""The command as a process: what differs between systems, and what can go wrong around it.

`ctrl_c` ends it on an interrupt, `streams` checks what it prints, and `wildcards` expands file
names on Windows.
"""
