"""`python -m msso_fast` is the `msso` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
