"""The solved net, its tables or a backtest as files, written whole or not at all."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_drcc.adapter.branches import BRANCH_TABLES
from pp_drcc.adapter.elements import SIGNS
from pp_drcc.validation import InputError, import_extra

_RESULTS = (
    "drcc",
    "drcc_error",
    "drcc_outage",
    "drcc_post_outage",
    "bus",
    *SIGNS,
    *BRANCH_TABLES,
    "switch",
    "dcline",
)


def check_output(path: Path, force: bool, histories: list[str]) -> None:
    is_file = path.suffix.lower() in (".json", ".xlsx")
    if not is_file and not path.is_dir() and (path.exists() or path.suffix[1:].isalpha()):
        raise InputError(f"--output must be a .json file, an .xlsx file or a folder, not {path}.")
    _check_free(path, is_file, force, histories)
    if path.suffix.lower() == ".xlsx":
        import_extra("openpyxl", "excel")


def check_csv_output(path: Path, force: bool, histories: list[str]) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"--output must be a .csv file, not {path}.")
    _check_free(path, True, force, histories)


def _check_free(path: Path, is_file: bool, force: bool, histories: list[str]) -> None:
    if is_file and path.is_dir():
        raise InputError(f"--output {path} is a folder with a file's name; choose another.")
    if not path.absolute().parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another --output.")
    taken = [each for each in ([path] if is_file else sorted(path.glob("res_*.csv"))) if each.exists()]
    if any(Path(history).exists() and each.samefile(history) for each in taken for history in histories):
        raise InputError(f"--output {path} would overwrite the history; choose another.")
    if taken and not force:
        raise InputError(f"{taken[0]} exists. Pass --force to overwrite it, or choose another --output.")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    path = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".pp-drcc-", dir=path.parent) as aside:
        table.to_csv(draft := Path(aside) / "draft.csv")
        draft.replace(path)


def write_output(net: pp.pandapowerNet, path: Path) -> None:
    """Everything is written aside first, and moved into place once it is whole."""
    kind, path = path.suffix.lower(), path.resolve()
    with tempfile.TemporaryDirectory(prefix=".pp-drcc-", dir=path if path.is_dir() else path.parent) as aside:
        draft = Path(aside) / f"draft{kind}"
        if kind == ".json":
            draft.write_text(pp.to_json(net), encoding="utf-8")
        elif kind == ".xlsx":
            _write_workbook(_tables(net), draft)
        else:
            draft.mkdir()
            for name, table in _tables(net).items():
                table.map(_csv_text).to_csv(draft / f"{name}.csv", index=False, encoding="utf-8-sig")
        if not path.is_dir():
            draft.replace(path)
            return
        fresh = {file.replace(path / file.name).stem for file in list(draft.iterdir())}
        # A table that only an earlier run had would pass for one of this run.
        for name in {f"res_{et}" for et in _RESULTS} - fresh:
            (path / f"{name}.csv").unlink(missing_ok=True)


def _tables(net: pp.pandapowerNet) -> dict[str, pd.DataFrame]:
    """This solve's result tables, with each element's index and name in front."""
    tables = {}
    for et in _RESULTS:
        table = net.get(f"res_{et}", ())
        if len(table) and et in net:
            table = net[et].filter(["name"]).join(table).rename_axis("element").reset_index()
        if len(table):
            tables[f"res_{et}"] = table
    return tables


def _csv_text(value: Any) -> Any:
    """A spreadsheet would run such a name as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def _write_workbook(tables: dict[str, pd.DataFrame], path: Path) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def storable(value: Any) -> Any:
        return (
            ILLEGAL_CHARACTERS_RE.sub(lambda m: ascii(m[0])[1:-1], value) if isinstance(value, str) else value
        )

    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, table in tables.items():
            table.map(storable).to_excel(book, sheet_name=name, index=False)
            for row in book.sheets[name].iter_rows():
                for cell in row:
                    if cell.data_type in "fe":  # What openpyxl took for a formula or an error code.
                        cell.data_type = "s"
