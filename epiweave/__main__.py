"""`python -m epiweave`."""

from epiweave._cli import main

if __name__ == "__main__":
    main()
