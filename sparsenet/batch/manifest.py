"""A TOML file that lists networks, with their own options."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparsenet.batch.options import with_absolute_paths
from sparsenet.batch.records import Job
from sparsenet.errors import InputError, Problems

SHAPE = "A manifest is a TOML file of [[network]] tables, each with a name and inputs."


def read_manifest(path: Path) -> Iterator[Job]:
    """Faults in its structure stop the batch. A missing input or a wrong option fails only that network."""
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is neither a folder nor a manifest: {error}. {SHAPE}") from None
    entries = content.pop("network", None)
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{path}: lists no networks. {SHAPE}")

    problems, names = Problems(), set()
    for key in content:
        problems.add(str(path), None, f"{key} stands outside any [[network]]. Give shared options as flags.")
    for number, entry in enumerate(entries, 1):
        try:
            job = _job(entry, path.absolute().parent)
            if job.name in names:
                raise InputError(f"The name {job.name} is already taken.")
        except InputError as error:
            problems.add(f"{path}, network {number}", None, str(error))
            continue
        names.add(job.name)
        yield job
    problems.raise_if_any()


def _job(entry: dict[str, Any], base: Path) -> Job:
    name, inputs = entry.pop("name", None), entry.pop("inputs", None)
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if not isinstance(name, str) or {"", ".", ".."} & set(name.split("/")):
        raise InputError(f"The name must be a relative path that stays inside the output folder, not {name!r}.")
    if not isinstance(inputs, list) or not inputs or not all(isinstance(item, str) for item in inputs):
        raise InputError(f"The inputs must be a list of file names, not {inputs!r}.")
    options = {key.replace("-", "_"): value for key, value in entry.items()}
    for key, value in options.items():
        items = value if key == "estimate" and isinstance(value, list) else [value]
        if not all(isinstance(item, str | int | float) for item in items):
            raise InputError(f"The option {key} must be text, a number, true or false, not {value!r}.")
    if "threads" in options:
        raise InputError("The option threads holds for the whole batch. Give it as --threads.")
    return Job(name, [str(base / item) for item in inputs], with_absolute_paths(options, base))
