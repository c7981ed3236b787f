"""Reading and writing of files, with every conversion of units and zero points."""
