"""A cold table of a whole star: what it holds, its two phases, and a crossover between them."""
