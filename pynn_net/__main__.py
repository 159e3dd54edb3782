"""``python -m pynn_net`` is the command ``pynn-net``."""

from pynn_net.cli import main

if __name__ == "__main__":
    main()
