"""From a folder's checkpoint to a run that may go on, or to the reason why it may not."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..config.inference_file import InferenceFile
from ..config.sections import Section, parse_toml
from ..errors import JaxfltError
from ..formats.posterior import load_checkpoint
from ..inference.posterior import Posterior
from ..inference.resuming import require_same_sampler, with_verified_density
from ..inference.sampler import Run, Settings

# These do not change a draw. What a path leads to is tested by the log density.
_IMMATERIAL = ("draws", "model", "name", "path")


def resume(path: Path, draws: Path, source: InferenceFile, posterior: Posterior) -> Run:
    """The checkpoint at `path`, whose run saves its draws in `draws`. Nothing is written."""
    try:
        run, texts, lp = load_checkpoint(path, draws)
        if texts:
            require_same_keys(texts["inference_text"], source.sections, "inference file")
            require_same_keys(texts["model_text"], source.model_file().sections, "model file")
        require_same_sampler(posterior, Settings(**source.sections.sampler.model_dump()), run)
        return with_verified_density(posterior, run, lp)
    except JaxfltError as error:
        raise JaxfltError(
            f"Cannot resume {path}. {error} Add --restart to replace it, or write to another folder."
        ) from None


def require_same_keys(text: str, present: Section, kind: str) -> None:
    """Both are read by today's code, so that comments, layout and keys added since make no difference."""
    saved = parse_toml(text, type(present), f"Its {kind}")
    before, now = (dict(_keys(sections.model_dump())) for sections in (saved, present))
    for key in before | now:
        if before.get(key) != now.get(key):
            was, is_now = ("unset" if keys.get(key) is None else keys[key] for keys in (before, now))
            raise JaxfltError(
                f"It is from a run with another model, data, priors or sampler: "
                f"in the {kind}, {key} was {was} and is now {is_now}."
            )


def _keys(value: Any, *place: str) -> Iterator[tuple[str, Any]]:
    if place == ("priors",):  # their order is that of the saved coordinates
        yield "the order of the priors", ", ".join(value)
    if isinstance(value, list | tuple):
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        yield ".".join(place), value
        return
    for key, inner in value.items():
        if key not in _IMMATERIAL:
            yield from _keys(inner, *place, str(key))
