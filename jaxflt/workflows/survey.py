"""A survey: the tables and stars of many models, built into one folder by one or more processes."""

import functools
import hashlib
import itertools
import logging
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax

from ..config.bare_file import is_cold_file
from ..config.model_file import Hadrons, ModelFile
from ..errors import JaxfltError, require_choice
from ..formats.tables import FORMATS, open_table
from ..numerics.arrays import Tree
from ..stars.sequence import star_sequence
from ..storage import survey as records
from ..storage.atomic import input_files, require_not_input
from ..storage.cache import kernels_kept
from ..storage.heartbeat import sending_heartbeats, wait_for_others
from ..thermo import Model
from . import Progress
from .table import warnings_noted, write_model

_MAX_MODELS = 100_000
_NOT_A_TABLE = re.compile(r"^(?:\.|readme|licen[cs]e)|\.(?:md|py|sh|ipynb|pdf|png|svg|log)$", re.IGNORECASE)


def survey(
    models: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    *,
    vary: Mapping[str, Sequence[float]] | None = None,
    template: str | os.PathLike[str] | None = None,
    format: str = "native",
    stars: bool = True,
    processes: int = 1,
    process_id: int = 0,
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """Write many tables into one folder, and return the rows of its summary.csv.

    Only what is missing or stale is built, and a model that fails stops no other.

    Args:
        models: Model files, presets, cold files, or folders of model files or of cold files.
        output: The folder.
        vary: Values by key, as in `{"cold.cs2": [0.5, 1.0]}`. Each model is taken at every combination.
        template: A model file for the cold files, each of which takes the place of its `path` in turn.
        format: As for `save_table`.
        stars: Also solve each model's cold stars.
        processes: The number of processes. They take the models in turn, and wait for each other.
        process_id: The index of this process, from 0.
        progress: Called as `progress(task, done, total)`.
    """
    sources = [models] if isinstance(models, str | os.PathLike) else models
    members = list_members(list(map(str, sources)), vary or {}, None if template is None else str(template))
    work = Survey(members, Path(output), format=format, stars=stars)
    for _ in work.run(progress, process_id, processes):
        pass
    return work.summarise()


@dataclass(frozen=True)
class Member:
    """One model of a survey: a source file, and the values of the varied keys."""

    name: str
    source: str  # a model file, a preset or a cold file
    values: dict[str, float]
    template: str | None = None  # a model file that reads `source`, if that is a cold file

    def model_file(self) -> ModelFile:
        if self.template is None:
            return ModelFile.read(self.source).with_values(self.values)
        return ModelFile.read(self.template).with_cold_file(Path(self.source)).with_values(self.values)

    def identity(self) -> str:
        return self.model_file().identity()


def list_members(
    sources: Sequence[str], varied: Mapping[str, Sequence[float]], template: str | None = None
) -> list[Member]:
    """One member for each model file or cold file in `sources`, at each combination of the varied values."""
    files = [file for source in sources for file in _files_of(source, cold_only=template is not None)]
    if template is not None and (models := [file for file in files if not is_cold_file(Path(file))]):
        raise JaxfltError(f"A template is for cold files, and {models[0]} is not one. Leave out one of them.")
    if len(files) * math.prod(map(len, varied.values())) > _MAX_MODELS:
        raise JaxfltError(f"That is over {_MAX_MODELS:,} tables. Vary fewer values.")
    members = []
    for file, combination in itertools.product(files, itertools.product(*varied.values())):
        values = dict(zip(varied, map(float, combination), strict=True))
        # Named by its values, a member keeps its name when the survey is extended.
        labels = (f"{key.partition('.')[2]}={value:.12g}" for key, value in values.items())
        path = Path(file)
        name = (
            path.stem if path.is_file() and is_cold_file(path) else path.absolute().name.removesuffix(".toml")
        )
        members.append(Member("_".join([name, *labels]), file, values, template))
    if not members:
        raise JaxfltError("A survey needs a model, and a value for each key that varies.")
    if repeated := [name for name, count in Counter(member.name for member in members).items() if count > 1]:
        raise JaxfltError(f"Two models would both be called {repeated[0]}. Rename one, or drop the repeat.")
    return members


def _files_of(source: str, *, cold_only: bool) -> list[str]:
    """Expand a folder to its model files or, if it has none, to its cold files and CompOSE folders."""
    folder = Path(source)
    if not folder.is_dir() or input_files(folder):
        return [source]
    cold = (
        path
        for path in folder.iterdir()
        if input_files(path) and is_cold_file(path) and not _NOT_A_TABLE.search(path.name)
    )
    if not (inside := ([] if cold_only else list(folder.glob("*.toml"))) or list(cold)):
        raise JaxfltError(f"The folder {source} holds no .toml model file, and no cold file.")
    return sorted(map(str, inside))


class Survey:
    def __init__(self, members: list[Member], folder: Path, *, format: str, stars: bool) -> None:
        require_choice("format", format, FORMATS)
        self.members, self.folder, self.format, self.stars = members, folder, format, stars
        self._hadrons: tuple[Any, Hadrons] = None, Hadrons(None)  # only the latest, since a table is large
        identities = {member.name: _result_or_error(member.identity) for member in members}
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
        for output in records.output_paths(folder, [member.name for member in members], format):
            require_not_input(output, inputs)
        records.require_own_files(folder, [member.name for member in members])
        for member in members:
            is_recorded = (folder / f"{member.name}.json").exists()
            if not is_recorded and _is_another_programs(self._table(member)):
                raise records.not_ours(self._table(member))
        folder.mkdir(parents=True, exist_ok=True)

    def run(self, progress: Progress | None, process_id: int, processes: int) -> Iterator[tuple[str, dict]]:
        """Build this process's models, and yield each name with its record, which holds any error."""
        if not 0 <= process_id < processes:
            raise JaxfltError(f"process_id must be from 0 to processes - 1, not {process_id} of {processes}.")
        with sending_heartbeats(self.folder, process_id):
            unfinished = list(filter(self._needs_building, self.members[process_id::processes]))
            self.summarise()  # remove stale results at once, in case this run is interrupted
            for member in unfinished:
                yield member.name, self._build_and_record(member, progress)
        if processes > 1:  # a launcher would end the others if this one exited with an error
            wait_for_others(self.folder, processes, self._is_unfinished)

    def _needs_building(self, member: Member) -> bool:
        if not (earlier := records.read_record(self.folder, member.name)):
            return True
        reason, has_table = records.why_stale(earlier, self._fingerprints[member.name]), "table" in earlier
        if not reason and has_table and not records.is_table_intact(earlier, self._table(member)):
            reason = "its table is missing, or has changed since it was checked"
            self._record(member, {"status": "missing"})
        if reason:
            logging.getLogger("jaxflt").info("Rebuilding %s: %s.", member.name, reason)
        return bool(reason) or not has_table

    def _is_unfinished(self) -> bool:
        return any(row["status"] == "missing" for row in self.summarise())

    def _build_and_record(self, member: Member, progress: Progress | None) -> dict[str, Any]:
        if records.read_record(self.folder, member.name):  # it must not outlast the table that it describes
            self._record(member, {"status": "missing"})
        record = _result_or_error(functools.partial(self._build, member, progress))
        table = self._table(member)
        if isinstance(record, JaxfltError):
            left = f" {table.name} is from an earlier run, and may be wrong." if table.exists() else ""
            record = {"status": "failed", "message": f"{record}{left}"}
        self._record(member, record)
        self.summarise()
        return record

    def _record(self, member: Member, record: dict[str, Any]) -> None:
        header = {"fingerprint": self._fingerprints[member.name], "parameters": member.values}
        records.write_record(self.folder, member.name, header | record)

    def summarise(self) -> list[dict[str, Any]]:
        rows = [(member.name, self._fingerprints[member.name], member.values) for member in self.members]
        return records.write_summary(self.folder, rows)

    def _table(self, member: Member) -> Path:
        return records.table_path(self.folder, member.name, self.format)

    def _build(self, member: Member, progress: Progress | None) -> dict[str, Any]:
        source, output = member.model_file(), self._table(member)
        if self._hadrons[0] != (key := (source.sections.hadrons, source.sections.leptons, source.folder)):
            self._hadrons = key, source.hadrons()
        with kernels_kept():
            model, report = write_model(
                source, self._hadrons[1], output, self.format, progress, stars=self.stars
            )

        signature = records.table_signature(output)
        remarks = [" ".join(str(finding).split()) for finding in report.findings if finding.is_error]
        with warnings_noted(remarks):
            stars = _result_or_error(lambda: _stars(model)) if self.stars else {}
        if isinstance(stars, JaxfltError):
            remarks.append(f"No stars: {stars}")
            stars = {}
        result = {"status": "ok" if report.fit else "unfit", "table": output.name}
        return result | stars | {"message": " ".join(remarks), "check": str(report)} | signature


def _is_another_programs(table: Path) -> bool:
    """Whether something is there that is not a table of a jaxflt model."""
    if not input_files(table):
        return False
    try:
        with open_table(table) as found:
            return not found.model_text
    except JaxfltError:
        return True


def _stars(model: Model) -> dict[str, Any]:
    values = _summary_values(star_sequence(model))
    return {name: float(value) if math.isfinite(value) else None for name, value in values.items()}


@jax.jit
def _summary_values(sequence: Any) -> dict[str, Any]:
    star = sequence.at_mass(1.4)
    return dict(max_mass=sequence.max_mass, radius_1p4=star.radius, lambda_1p4=star.tidal_deformability)


def _result_or_error(work: Callable[[], Tree]) -> Tree | JaxfltError:
    try:
        return work()
    except JaxfltError as error:
        return error
