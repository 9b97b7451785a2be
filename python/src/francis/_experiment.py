"""Runs experiments, and reads their results."""

import csv
import json
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._command import FrancisError, Report, command
from ._topology import TopologySource, topology_word

if TYPE_CHECKING:
    import pandas

FORMAT = 1
# These columns hold names, which stay text even if they look like numbers.
TEXT_COLUMNS = frozenset({"lb", "src", "dst", "from", "to", "class", "sweep"})


class Results:
    """The folder that `fct` or `run` wrote. `summary` is its `results.json`."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        path = self.folder / "results.json"
        try:
            summary = json.loads(path.read_bytes())
        except (OSError, ValueError, RecursionError) as error:
            raise FrancisError(f"cannot read {path}: {error}", 2) from None
        if not isinstance(summary, dict) or summary.get("format") != FORMAT:
            raise FrancisError(f"{path} does not hold results of format {FORMAT}", 2)
        self.summary: Report = summary

    def rows(self, table: str) -> list[dict[str, Any]]:
        """The rows of `runs`, `groups`, `flows`, `throughput` or `links`."""
        if table in ("runs", "groups"):
            return list(self.summary[table])
        path = self.folder / f"{table}.csv"
        if not path.is_file():
            tables = ["runs", "groups", *sorted(it.stem for it in self.folder.glob("*.csv"))]
            raise FrancisError(f'no table "{table}" (these results have {", ".join(tables)})', 2)
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file)
            return [{name: _value(name, cell) for name, cell in row.items()} for row in rows]

    def frame(self, table: str) -> "pandas.DataFrame":
        """The same rows as a pandas frame. A nested key becomes a column such as `testbed.cpu`."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("frame() needs pandas (install it, or use rows())") from error
        return pandas.json_normalize(self.rows(table))


def _value(column: str, cell: str) -> object:
    if column in TEXT_COLUMNS:
        return cell
    try:
        return json.loads(cell) if cell else None
    except ValueError:
        return cell


def fct(topology: TopologySource, *, out: str | os.PathLike[str], **options: object) -> Results:
    """Runs `francis fct`, with its results in the folder `out`."""
    # A Slurm node cannot read this machine's own temporary folder.
    shared = Path.cwd() if options.get("slurm") else None
    with tempfile.TemporaryDirectory(prefix="francis-", dir=shared) as folder:
        command("fct", topology_word(topology, folder), out=os.fspath(out), **options)
    return Results(out)


def run(file: str | os.PathLike[str], *, out: str | os.PathLike[str], **options: object) -> Results:
    """Runs an experiment file with `francis run`, with its results in the folder `out`."""
    command("run", Path(file).absolute(), out=os.fspath(out), **options)
    return Results(out)
