"""Models of quark matter."""
