"""The kinds of a table's notes, which their first word gives. Any other note is a caveat or a result."""

CONVENTION = "Convention: "  # of the file's format. It is dropped when the table is converted.
METHOD = "Method: "  # how the table was made, or read
INPUT_STARS = "Input stars: "  # the masses and radii of the EoS from which the table was made
UNFIT = "Unfit: "  # an error that the table had before it was written in a format that cannot show it

# Some notes that are read again begin with these words.
UNFIT_CS2 = f"{UNFIT}cs2"
MAXIMUM_MASS, NO_STAR = "The maximum mass is", "Its cold matter makes no stable star."
DIFFERENCES = "Pressure and entropy are differences of the free energy on the grid."


def holds_for_its_hybrids(note: str) -> bool:
    """Whether a note of a hadronic table is true of a table made from it, which has its own stars and cs2."""
    return not note.startswith((INPUT_STARS, MAXIMUM_MASS, NO_STAR, UNFIT_CS2))


def is_for_the_record(note: str) -> bool:
    """Whether a note stays in the file and in `jaxflt report`, and is not printed with the verdict."""
    return note.startswith((CONVENTION, METHOD, INPUT_STARS, UNFIT))
