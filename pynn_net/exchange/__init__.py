"""Stored runs to and from other formats."""
