"""An experiment as a whole: read from its file, with its circuit, its timeline and its checks."""
