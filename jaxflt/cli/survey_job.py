"""The models of a survey, and the work for each."""

import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import jax

from ..config.model_file import Hadrons, ModelFile
from ..errors import JaxfltError, require_choice
from ..formats import survey
from ..formats.atomic import require_not_input
from ..formats.tables import FORMATS
from ..stars.sequence import star_sequence
from ..thermo.model import Model
from .table_job import warnings_noted, write_table

Result = TypeVar("Result")

_MOST_MODELS = 100_000


@dataclass(frozen=True)
class Member:
    name: str
    source: str  # a model file or a preset
    values: dict[str, float]

    def model_file(self) -> ModelFile:
        return ModelFile.read(self.source).with_values(self.values)

    def identity(self) -> str:
        return self.model_file().identity()


def list_members(sources: Sequence[str], varied: Mapping[str, list[float]]) -> list[Member]:
    """Each model file, or each in a folder, at every combination of the varied values."""
    files = []
    for source in sources:
        inside = sorted(map(str, Path(source).glob("*.toml"))) if Path(source).is_dir() else [source]
        if not inside:
            raise JaxfltError(f"The folder {source} holds no .toml model file.")
        files += inside
    if len(files) * math.prod(map(len, varied.values())) > _MOST_MODELS:
        raise JaxfltError(f"That is over {_MOST_MODELS:,} tables. Vary fewer values.")
    members = []
    for file, combination in itertools.product(files, itertools.product(*varied.values())):
        values = dict(zip(varied, combination, strict=True))
        # Named by its values, a member keeps its name when the survey is extended.
        labels = (f"{key.partition('.')[2]}={value:.12g}" for key, value in values.items())
        members.append(Member("_".join([Path(file).name.removesuffix(".toml"), *labels]), file, values))
    if repeated := [name for name, count in Counter(member.name for member in members).items() if count > 1]:
        raise JaxfltError(f"Two models would both be called {repeated[0]}. Rename one, or drop the repeat.")
    return members


class Survey:
    def __init__(self, members: list[Member], folder: Path, *, format: str, stars: bool) -> None:
        require_choice("format", format, FORMATS)
        self.members, self.folder, self.format, self.stars = members, folder, format, stars
        self._hadrons: dict[Any, Hadrons] = {}
        identities = {member.name: _attempt(member.identity) for member in members}
        errors = [identity for identity in identities.values() if isinstance(identity, JaxfltError)]
        if len(errors) == len(members):  # then the command is at fault, not one model
            raise errors[0]
        self._fingerprints = {
            name: hashlib.sha256(repr((identity, format, stars)).encode()).hexdigest()
            for name, identity in identities.items()
        }
        usable = (member for member in members if isinstance(identities[member.name], str))
        one_of_each = {member.source: member for member in usable}.values()  # varied values name no files
        inputs = {path for member in one_of_each for path in member.model_file().inputs()}
        for output in survey.output_paths(folder, [member.name for member in members], format):
            require_not_input(output, inputs)
        folder.mkdir(parents=True, exist_ok=True)

    def is_finished(self, member: Member) -> bool:
        record = survey.read_record(self.folder, member.name) or {}
        made = not survey.why_stale(record, self._fingerprints[member.name]) and record["status"] != "failed"
        return made and self._table(member).exists()

    def why_stale(self, member: Member) -> str | None:
        """Why the result of an earlier run will not do, if there is one."""
        record = survey.read_record(self.folder, member.name)
        return survey.why_stale(record, self._fingerprints[member.name]) if record else None

    def run(self, member: Member) -> dict[str, Any]:
        """Build one table and its stars. Bad parameters go into the record, and stop nothing."""
        record = _attempt(lambda: self._build(member))
        if isinstance(record, JaxfltError):
            table = self._table(member)
            left = f" {table.name} is from an earlier run, and may be wrong." if table.exists() else ""
            record = {"status": "failed", "message": f"{record}{left}"}
        header = {"fingerprint": self._fingerprints[member.name], "parameters": member.values}
        survey.write_record(self.folder, member.name, header | record)
        return record

    def summarise(self) -> list[str]:
        rows = [(member.name, self._fingerprints[member.name], member.values) for member in self.members]
        return survey.write_summary(self.folder, rows)

    def _table(self, member: Member) -> Path:
        return survey.table_path(self.folder, member.name, self.format)

    def _build(self, member: Member) -> dict[str, Any]:
        source = member.model_file()
        key = (source.sections.hadrons, source.sections.leptons, source.folder)
        if key not in self._hadrons:  # only the latest is kept, since a table is large
            self._hadrons = {key: source.hadrons()}
        output = self._table(member)
        model, report = write_table(source, self._hadrons[key], output, format=self.format, stars=self.stars)

        remarks = [" ".join(str(finding).split()) for finding in report.findings if finding.is_error]
        with warnings_noted(remarks):
            stars = _attempt(lambda: _stars(model)) if self.stars else {}
        if isinstance(stars, JaxfltError):
            remarks.append(f"No stars: {stars}")
            stars = {}
        status = "ok" if report.fit else "unfit"
        return {
            "status": status,
            "table": output.name,
            **stars,
            "message": " ".join(remarks),
            "check": str(report),
        }


def _stars(model: Model) -> dict[str, float | None]:
    sequence = star_sequence(model)
    max_mass, canonical = _observables(sequence)
    values = {
        "max_mass": max_mass,
        "radius_1p4": canonical.radius,
        "lambda_1p4": canonical.tidal_deformability,
    }
    return {name: float(value) if math.isfinite(value) else None for name, value in values.items()}


@jax.jit
def _observables(sequence: Any) -> tuple[Any, Any]:
    return sequence.max_mass, sequence.at_mass(1.4)


def _attempt(work: Callable[[], Result]) -> Result | JaxfltError:
    try:
        return work()
    except JaxfltError as error:
        return error
