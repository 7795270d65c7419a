"""``python -m bayes_degrade``."""

from bayes_degrade.cli.app import main

if __name__ == "__main__":
    main()
