"""Models of hadronic matter: mean-field forces, nuclei, tables, and extended cold files."""
