"""Fill Numba's cache once, so that parallel tests neither compile the same kernels nor race to store them."""

import tempfile
from pathlib import Path
from typing import Any

import sparsenet
from sparsenet.simulate import simulate


def main() -> None:
    print("Compiling the kernels that are not cached yet", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for kind in ("gnss", "triangulation", "levelling", "mixed"):
            tables: dict[str, Any] = simulate(kind, 60, seed=1).tables
            network = sparsenet.Network.from_tables(**tables)
            sparsenet.adjust(network, reject=True).write(Path(scratch, kind), report=False)


if __name__ == "__main__":
    main()
