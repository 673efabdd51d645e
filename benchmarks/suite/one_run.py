"""One adjustment in a process of its own: prints seconds and peak bytes by stage, as JSON."""

import json
import resource
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def peak_memory() -> int:
    """Bytes resident at this process's own peak."""
    if sys.platform == "linux":  # There, getrusage also counts the parent's peak.
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class Peaks:
    """The peak from the start of each stage to that of the next. Only Linux can reset it: elsewhere it never falls."""

    def __init__(self, stage: str) -> None:
        self.bytes: dict[str, int] = {}
        self._stage = stage

    def enter(self, stage: str) -> None:
        self.bytes[self._stage] = max(self.bytes.get(self._stage, 0), peak_memory())
        self._stage = stage.replace("selected inverse", "selected_inverse").split()[0]
        with suppress(OSError), open("/proc/self/clear_refs", "w") as file:
            file.write("5")


def main(files: list[str]) -> None:
    import sparsenet
    from sparsenet.timing import listener

    peaks = Peaks("read")
    listener.set(peaks.enter)
    with tempfile.TemporaryDirectory() as out:
        sparsenet.adjust(sparsenet.read(*files)).write(out)
        peaks.enter("end")
        seconds = json.loads(Path(out, "summary.json").read_text())["timings"]
    print(json.dumps({"seconds": seconds, "bytes": peaks.bytes}))


if __name__ == "__main__":
    main(sys.argv[1:])
