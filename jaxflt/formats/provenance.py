"""A table's provenance (jaxflt version, model file and notes) as JSON, for formats without attributes."""

import json
from collections.abc import Iterable

from .._version import __version__
from ..errors import JaxfltError

FORMAT_VERSION = 1


def to_json(model_text: str, notes: Iterable[str]) -> str:
    record = dict(format_version=FORMAT_VERSION, jaxflt_version=__version__)
    return json.dumps(record | dict(model_text=model_text, notes=list(notes)), indent=1)


def from_json(text: str | bytes, source: object) -> tuple[str, list[str]]:
    """The model text and the notes."""
    try:
        record = json.loads(text)
        return str(record["model_text"]), [str(note) for note in record["notes"]]
    except (ValueError, KeyError, TypeError):
        raise JaxfltError(f"jaxflt's record in {source} is damaged. Write the table again.") from None
