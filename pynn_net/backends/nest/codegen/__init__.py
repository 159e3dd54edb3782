"""C++ from definitions: by the tuned generator, or by NESTML's own."""
