"""`python -m ctrecon`."""

from ctrecon.cli.main import main

if __name__ == "__main__":
    main()
