"""What the program needs of its machine: files, locks, the cache, memory, MPI and processes."""
