"""``python -m arrayrqmc``."""

from arrayrqmc.cli import main

if __name__ == "__main__":
    main()
