"""The limits on a table's physics that only its notes record. The verdict repeats them briefly."""

import re
from collections.abc import Iterable, Iterator

from .report import printable

# A pattern in a table's notes, and the sentence for it. The patterns match the notes of every release.
_FROM_NOTES = {
    r"^The cold composition differs from the cold input's by up to (.*?), over": (
        r"Its quarks differ from the cold input's by up to \1."
    ),
    r"^The cold composition differs .* in the gap": (
        "Its pairing is not the input's, so its phase boundary may slope the wrong way in T."
    ),
    r"^The cold input is CFL in .*?, from (\S+) to": (
        r"From \1 fm^-3 the input is CFL, and the entropy is too high."
    ),
    r"^No node holds quarks": "It holds none of its model's quarks.",
    r"is in single precision": "AthenaK misreads its single precision.",
}


def limits_in(notes: Iterable[str]) -> Iterator[str]:
    for note in notes:
        for pattern, sentence in _FROM_NOTES.items():
            if found := re.search(pattern, note):
                yield printable(found.expand(sentence))
