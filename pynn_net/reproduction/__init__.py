"""Judging runs against the paper's claims, and reporting the verdicts."""
