"""Sets of points: posterior samples, bands of pressure, and the targets of a fit."""
