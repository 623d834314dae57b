"""`python -m wfst` is the `wfst` command."""

from wfst.cli import main

if __name__ == "__main__":
    main()
