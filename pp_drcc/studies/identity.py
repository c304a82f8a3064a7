"""Whether a call is the study that a folder holds, and what the user should know before it resumes."""

from __future__ import annotations

import functools
from importlib import metadata
from typing import Any

import pandapower as pp
import pandas as pd

from pp_drcc.studies.fingerprint import Fingerprinter, net_contents
from pp_drcc.studies.first_fingerprint import FirstFingerprinter
from pp_drcc.validation import listing

_OUR_VERSION = "pp_drcc version"


class Identity:
    """`record` goes into the folder's manifest. An input that later releases add is left out unless used."""

    def __init__(self, net: pp.pandapowerNet, inputs: dict[str, Any]) -> None:
        self._net, self._inputs = net, inputs
        fingerprinter = Fingerprinter()
        self._members: set[tuple[str, str]] = set()
        digests = {}
        for name, value in inputs.items():
            digests[name] = fingerprinter.of(value)
            self._members |= fingerprinter.code.members
        columns = {name: fingerprinter.of(values)[:16] for name, values in net_contents(net).items()}
        self._unseen = fingerprinter.code.unseen
        self.record: dict[str, Any] = {
            "inputs": digests | {_OUR_VERSION: metadata.version("pp-drcc")},
            "net": columns,
            "default_columns": _default_columns(net),
            "pandapower": {"installed": pp.__version__, "net": str(net.get("version"))},
            "packages": fingerprinter.code.installed(),
        }

    def compare(self, earlier: dict[str, Any]) -> tuple[list[str], list[str]]:
        """The inputs that differ from an earlier record's, and warnings for a study that resumes."""
        is_first = "net" not in earlier
        differences, notes = self._compare_first(earlier) if is_first else self._compare_current(earlier)
        then, now = earlier["inputs"].get(_OUR_VERSION), self.record["inputs"][_OUR_VERSION]
        if then != now:
            notes.insert(0, _other_version("pp_drcc", then, now))
        if self._unseen:
            notes.append(_unseen_code(listing(sorted(self._unseen))))
        return differences, list(dict.fromkeys(notes))

    def _compare_current(self, earlier: dict[str, Any]) -> tuple[list[str], list[str]]:
        record = self.record
        notes = [
            _other_version("pandapower", version, record["pandapower"][source])
            for source, version in earlier["pandapower"].items()
            if version != record["pandapower"][source]
        ]
        columns = _differing(earlier["net"], record["net"])
        if notes:
            added = set(record["default_columns"]) - earlier["net"].keys()
            dropped = set(earlier["default_columns"]) - record["net"].keys()
            columns = [name for name in columns if name not in added | dropped]
        packages = earlier["packages"]
        if changed := [name for name, each in record["packages"].items() if packages.get(name, each) != each]:
            notes.append(_unseen_code(f"the installed package {listing(changed)} has changed"))
        net = [f"net.{name}" for name in columns]
        return net + _differing(earlier["inputs"], record["inputs"]), notes

    def _compare_first(self, earlier: dict[str, Any]) -> tuple[list[str], list[str]]:
        first, notes = FirstFingerprinter(), []
        digests = {name: first.of(value) for name, value in self._inputs.items()}
        for version, digest in first.of_net_by_version(self._net):
            if digest == earlier["inputs"].get("net"):
                digests["net"] = digest
                if version != (now := self.record["pandapower"]["net"]):
                    notes.append(_other_version("pandapower", version, now))
                break
        if missed := sorted(".".join(each) for each in self._members - first.covered):
            notes.append(_unseen_code(f"the release that began it did not record {listing(missed)}"))
        return _differing(earlier["inputs"], digests), notes


def _differing(earlier: dict[str, str], now: dict[str, str]) -> list[str]:
    return [name for name in now | earlier if name != _OUR_VERSION and earlier.get(name) != now.get(name)]


def _other_version(package: str, then: str, now: str) -> str:
    return (
        f"The study was begun with {package} {then} and resumes with {package} {now}. "
        "Its saved cases are kept; give a new folder to solve them again."
    )


def _unseen_code(reason: str) -> str:
    return (
        f"The saved cases are kept, but it cannot be checked that your code is still the same: {reason}. "
        "If you have edited that code, give a new folder."
    )


def _default_columns(net: pp.pandapowerNet) -> list[str]:
    """Columns of this pandapower that hold only what their absence would mean in another."""
    return [
        f"{et}.{column}"
        for et, column in _standard_columns()
        if column in net.get(et, ())
        and len(net[et])
        and not column.startswith(("min_", "max_"))
        and net[et][column].dropna().isin([(et, column) == ("gen", "controllable")]).all()
    ]


@functools.cache
def _standard_columns() -> list[tuple[str, str]]:
    tables = pp.create_empty_network(add_stdtypes=False).items()
    return [
        (et, column)
        for et, table in tables
        if isinstance(table, pd.DataFrame) and not et.startswith(("_", "res_"))
        for column in table
    ]
