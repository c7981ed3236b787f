"""A cold table of a whole star: which phases it contains, and a jump or a crossover between them."""
