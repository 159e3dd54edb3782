"""The stored run: a folder of HDF5 files that never change, and a manifest that lists them."""
