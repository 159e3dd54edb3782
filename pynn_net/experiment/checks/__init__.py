"""All checks of an experiment that look at more than one value.

``consistency`` refuses what cannot be run, whenever an experiment is read, also that of a stored
run. ``audit`` comes only before a new run: it refuses keys that would do nothing, and warns of what
may surprise. So a new check of a released key belongs to the audit, or stored runs would not open.
"""
