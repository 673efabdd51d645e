"""Station names that look the same, but were saved or typed differently in two places."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from sparsenet.errors import name_some
from sparsenet.io.source import Reading
from sparsenet.network.build import ENDS, build_network
from sparsenet.network.model import Network
from sparsenet.network.tables import Tables

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f]")


def build_with_one_spelling(tables: Sequence[Tables], reading: Reading) -> Network:
    """As `build_network`, but names that cannot be told apart on a screen are one station, spelt as it first was."""
    network = build_network(tables, reading.inputs, reading.problems, reading.warnings)
    names = pl.concat([network.stations.name, *(part.geoid["name"] for part in tables if part.geoid.height)])
    if spellings := _first_spellings(names):
        note = (
            "These names are written in several ways that look the same, and each was read as one station: "
            f"{name_some(list(dict.fromkeys(spellings.values())))}. "
            "They differ in how an accent or a space is coded, or by an invisible character."
        )
        respelt = [_respelt(part, spellings) for part in tables]
        network = build_network(respelt, reading.inputs, reading.problems, [*reading.warnings, note])
    if twins := _near_twins(network):
        note = (
            "These names differ only in letter case, spaces or leading zeros, and were read as different stations: "
            f"{name_some(twins)}. Spell one station one way, or list both in a stations table."
        )
        network = replace(network, warnings=(*network.warnings, note))
    return network


def appearance(name: str) -> str:
    """The same text for all names that look the same."""
    return unicodedata.normalize("NFC", _SPACE.sub(" ", _INVISIBLE.sub("", name))).strip()


def appearances(names: pl.Series) -> pl.Series:
    looks = _other_looks(names)
    return names.replace(looks) if looks else names


def _other_looks(names: pl.Series) -> dict[str, str]:
    beyond_ascii = names.filter(names.str.len_bytes() != names.str.len_chars())
    return {name: look for name in beyond_ascii.to_list() if (look := appearance(name)) != name}


def _first_spellings(names: pl.Series) -> dict[str, str]:
    """For each name that looks like an earlier one, that earlier one."""
    looks = _other_looks(names)
    if not looks:
        return {}
    first: dict[str, str] = {}
    involved = names.filter(names.is_in([*looks, *looks.values()])).to_list()
    return {name: kept for name in involved if (kept := first.setdefault(looks.get(name, name), name)) != name}


def _respelt(part: Tables, spellings: dict[str, str]) -> Tables:
    def changed(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
        return frame.with_columns(pl.col(name).cast(pl.String).replace(spellings) for name in columns if name in frame)

    return replace(
        part,
        stations=changed(part.stations, "name"),
        observations=changed(part.observations, *ENDS),
        geoid=changed(part.geoid, "name"),
    )


def _near_twins(network: Network) -> list[str]:
    """Sets such as '007' / '7', where a name is only in observations. A spreadsheet may have dropped its zeros."""
    stations = network.stations
    if stations.declared.all():
        return []
    key = stations.name.str.to_lowercase().str.replace_all(" ", "", literal=True).str.strip_chars_start("0")
    if key.n_unique() == len(key):
        return []
    frame = pl.DataFrame({"key": key, "name": stations.name, "declared": stations.declared})
    groups = frame.filter(key.is_duplicated()).group_by("key", maintain_order=True).agg("name", pl.all("declared"))
    return [" / ".join(f"'{name}'" for name in names[:5]) for names in groups.filter(~pl.col("declared"))["name"]]
