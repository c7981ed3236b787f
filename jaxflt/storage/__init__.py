"""Files that are not a data format: atomic writes, caches, and the shared folder of a survey."""
