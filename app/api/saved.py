"""A campaign in a folder, saved block by block so that a killed one can go on.

docs/guides/campaigns.md gives the format.
"""

import csv
import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from midcourse import __version__
from midcourse.api.locking import locked
from midcourse.api.results import PerTrial, Result, per_trial_of
from midcourse.c_kernels.errors import BuildError, InputError
from midcourse.c_kernels.files import replacing, write_atomically
from midcourse.flight.table import SUFFIX, Table
from midcourse.ground.numerics.symbolic import program_of
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.campaigns.campaign import Block, Campaign
from midcourse.sim.statistics.tally import Tally
from midcourse.sim.trials.outcomes import PROPELLANT, QUANTITIES

FORMAT = 1
MANIFEST = "campaign.json"
FILE_FORMATS = ("csv", "parquet")

Columns = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedCampaign:
    """What `run(out=...)` saved."""

    scenario: Mapping[str, Any]  # its tables, which `load` accepts
    seed: int
    trials: int  # as asked for
    done: int  # fewer, if the campaign was killed
    results: Mapping[str, Any] | None  # as `--json` prints them; None until it is done
    tables: Mapping[str, Table]
    per_trial: Mapping[str, PerTrial]


def load_campaign(folder: str | PathLike[str]) -> SavedCampaign:
    """Open a saved campaign, finished or not."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(f"{folder} holds no {MANIFEST}. Save a campaign with: midcourse run SCENARIO --out {folder}")
    flown = manifest["laws"] if manifest["done"] else ()
    return SavedCampaign(
        **{key: manifest[key] for key in ("scenario", "seed", "trials", "done", "results")},
        tables={law: Table.load(folder / law / f"table{SUFFIX}") for law in flown},
        per_trial={law: _read_law(folder, law, manifest) for law in flown},
    )


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest in a folder, or None if there is none."""
    path = folder / MANIFEST
    if not path.exists():
        return None
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        if manifest["format"] != FORMAT:
            raise InputError(f"{path} has format {manifest['format']}, but this midcourse reads {FORMAT}. Upgrade it.")
        checksum = manifest.pop("checksum")
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, RecursionError):
        checksum, manifest = None, {}
    if checksum != _digest(manifest) or any(Path(law).name != law or law == ".." for law in manifest["laws"]):
        raise InputError(f"{path} is damaged, or was edited. Restore it, or run the campaign into another folder.")
    return manifest


@contextmanager
def claimed(folder: Path | None, file_format: str, resume: bool) -> Iterator[dict[str, Any] | None]:
    """Keep other runs out of the folder, if there is one. Gives the manifest of the campaign to resume."""
    if folder is None:
        yield None
        return
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Choose a folder.")
    with locked(folder):
        yield _check_folder(folder, file_format, resume)


def _check_folder(folder: Path, file_format: str, resume: bool) -> dict[str, Any] | None:
    """Refuse, before any long work, a campaign that could not be saved."""
    manifest = read_manifest(folder)
    if manifest is not None and not resume:
        raise InputError(f"{folder} already holds a campaign. Continue it with --resume, or choose another folder.")
    if manifest is None and any(folder.glob("*/trials-*")):
        raise InputError(f"{folder} holds trials without their {MANIFEST}. Choose another folder.")
    if file_format not in FILE_FORMATS:
        raise InputError(f"The format {file_format!r} is not known. Choose from: {', '.join(FILE_FORMATS)}.")
    if (manifest or {}).get("file_format", file_format) == "parquet":
        _parquet()
    return manifest


class CampaignWriter:
    """Saves each block's trials, and only then the manifest that counts them."""

    def __init__(
        self, folder: Path, file_format: str, scenario: Scenario, campaign: Campaign, resumed: dict[str, Any] | None
    ) -> None:
        self.folder, self._states, self._plans = folder, scenario.model.layout.own.states, campaign.plans
        tables = json.loads(json.dumps(scenario.tables, default=_described))
        fresh = {
            "format": FORMAT,
            "version": __version__,
            "scenario": tables,
            "laws": list(campaign.plans),
            "seed": campaign.seed,
            "trials": campaign.trials,
            "flow_maps": [any(plan.maps) for plan in campaign.plans.values()],
            "designs": [
                _digest([plan.table.content.hex(), program_of(plan.truth.rates).to_plain(), plan.truth.values.tolist()])
                for plan in campaign.plans.values()
            ],
        }
        if resumed is not None and (changed := [key for key, value in fresh.items() if resumed[key] != value]):
            raise InputError(
                f"{folder} holds another campaign: it differs in its {changed[0].replace('_', ' ')}. "
                "Resume it as it was started, or choose another folder."
            )
        progress = {
            "file_format": file_format,
            "block_size": campaign.block_size,
            "done": 0,
            "tally": None,
            "results": None,
        }
        self._manifest: dict[str, Any] = resumed or fresh | progress
        self._write_manifest()
        for law, plan in campaign.plans.items():
            (folder / law).mkdir(exist_ok=True)
            plan.table.save(folder / law / f"table{SUFFIX}")

    @property
    def done(self) -> int:
        """How many trials are saved."""
        return int(self._manifest["done"])

    @property
    def tally(self) -> Tally | None:
        """Theirs."""
        return self._manifest["tally"] and Tally.from_plain(self._manifest["tally"])

    def add(self, block: Block, tally: Tally) -> None:
        """Save a block, with the tally of all so far."""
        for law, outcomes in (block.outcomes or {}).items():
            arrays = per_trial_of([outcomes], self._plans[law])
            columns = {
                "trial": np.arange(outcomes.first, block.end),
                "outcome": arrays.outcome,
                "status": arrays.status,
            }
            columns |= {name: getattr(arrays, name) for name in QUANTITIES}
            columns |= {} if arrays.propellant is None else {PROPELLANT: arrays.propellant}
            # The prefix keeps a user's name for a state from starting a cell, where it could be taken for a formula.
            columns |= {f"miss_{state}": values for state, values in zip(self._states, arrays.miss.T, strict=True)}
            columns |= {f"output_{name}": values for name, values in arrays.outputs.items()}
            columns |= {f"uncertain_{name}": values for name, values in arrays.uncertain.items()}
            columns |= {f"burn_{number}": values for number, values in enumerate(arrays.burns.T)}
            _write_columns(_part(self.folder, law, outcomes.first, self._manifest), columns)
        self._manifest |= {"done": block.end, "tally": tally.to_plain()}
        self._write_manifest()

    def finish(self, result: Result) -> None:
        """Save the results."""
        self._manifest["results"] = result.to_dict()
        self._write_manifest()

    def _write_manifest(self) -> None:
        write_atomically(self.folder / MANIFEST, json.dumps(self._manifest | {"checksum": _digest(self._manifest)}))


def _described(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "__qualname__", None) or str(value)


def _digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _part(folder: Path, law: str, first: int, manifest: Mapping[str, Any]) -> Path:
    return folder / law / f"trials-{first:012d}.{manifest['file_format']}"


def _parquet() -> Any:
    try:
        return import_module("pyarrow.parquet")
    except ImportError:
        raise BuildError("Parquet needs pyarrow. In the checkout, run: pip install '.[parquet]'.") from None


def _write_columns(path: Path, columns: Columns) -> None:
    with replacing(path) as scratch:
        if path.suffix == ".parquet":
            with scratch.open("wb") as binary:  # pyarrow would take a path with a colon for an address
                _parquet().write_table(import_module("pyarrow").table(columns), binary)
            return
        with scratch.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([columns, *zip(*(each.tolist() for each in columns.values()), strict=True)])


def _read_columns(path: Path) -> Columns:
    if path.suffix == ".parquet":
        with path.open("rb") as binary:
            table = _parquet().ParquetFile(binary).read(use_threads=False)
        return {name: np.array(values) for name, values in table.to_pydict().items()}
    text = path.read_text(encoding="utf-8-sig")
    if not text.endswith("\n"):
        raise ValueError("its last line is cut short")
    names, *rows = csv.reader(text.splitlines())
    kinds = {"trial": np.int64, "status": np.int64, "outcome": str}
    return {
        name: np.array(cells, dtype=kinds.get(name, float))
        for name, cells in zip(names, zip(*rows, strict=True), strict=True)
    }


def _read_law(folder: Path, law: str, manifest: Mapping[str, Any]) -> PerTrial:
    parts: list[Columns] = []
    for first in range(0, manifest["done"], manifest["block_size"]):
        path = _part(folder, law, first, manifest)
        try:
            columns = _read_columns(path)
            if not np.array_equal(
                columns["trial"], np.arange(first, min(first + manifest["block_size"], manifest["done"]))
            ):
                raise ValueError("trials are missing or out of order")
            parts.append(
                {name: columns[name] for name in (*(parts[0] if parts else columns), "outcome", "status", *QUANTITIES)}
            )
        except (OSError, ValueError, KeyError, csv.Error) as error:
            raise InputError(f"{path} cannot be read as it was saved: {error}.") from None
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def named(prefix: str) -> dict[str, NDArray[Any]]:
        return {name.removeprefix(prefix): values for name, values in whole.items() if name.startswith(prefix)}

    def side_by_side(prefix: str) -> NDArray[Any]:
        return np.reshape(list(named(prefix).values()), (-1, len(whole["trial"]))).T

    single = {name: whole[name] for name in ("outcome", "status", *QUANTITIES)}
    return PerTrial(
        **single,
        miss=side_by_side("miss_"),
        outputs=named("output_"),
        burns=side_by_side("burn_"),
        uncertain=named("uncertain_"),
        propellant=whole.get(PROPELLANT),
    )
