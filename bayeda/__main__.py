"""``python -m bayeda``."""

from bayeda.cli import main

if __name__ == "__main__":
    main()
