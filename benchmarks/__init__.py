"""Speed and memory against their targets. Run with ``make bench``, on an idle machine."""
