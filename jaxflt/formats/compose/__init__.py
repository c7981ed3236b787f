"""CompOSE's three-dimensional tables: its text files, and the two HDF5 layouts made from them."""
