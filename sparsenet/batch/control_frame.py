"""Control is never transformed, so it must not declare another frame, epoch or projection than the network's."""

import numpy as np

from sparsenet.adjustment.options import Options
from sparsenet.arrays import Floats, Ints
from sparsenet.errors import InputError
from sparsenet.geodesy.crs import projection_of, utm
from sparsenet.geodesy.frame_names import find_frame, is_common, is_earth_fixed, key
from sparsenet.geodesy.frames import SAME_EPOCH
from sparsenet.network.model import Network

SAME_PLACE = 1e-11  # Radians: under 0.1 mm.


def require_same_frame(network: Network, control: Network, options: Options) -> list[str]:
    """Raise InputError if the two differ. Returns a warning if only the control says what it is in."""
    own, new, source = network.settings, control.settings, control.inputs[0].name
    frame, new_frame = options.frame or own.frame or options.crs or own.crs, new.frame or new.crs
    if new_frame and not frame:
        return [f"{source} is in {new_frame}. The network names no frame, and is taken to be in the same."]
    if frame and new_frame and not _same_frame(frame, new_frame):
        raise _mismatch(control, f"in {new_frame}", f"in {frame}")
    epoch = own.epoch if options.epoch is None else options.epoch
    if frame and epoch is not None and new.epoch is not None and abs(epoch - new.epoch) > SAME_EPOCH and _drifts(frame):
        raise _mismatch(control, f"at epoch {new.epoch:.2f}", f"at epoch {epoch:.2f} of {frame}, in which marks move")
    return []


def require_same_grid(network: Network, control: Network, options: Options, grid: Floats, zones: Ints) -> None:
    """`grid` holds eastings and northings in the control's CRS, about to be read in `zones` (0: the network's CRS)."""
    crs, new_crs = options.crs or network.settings.crs, control.settings.crs
    if not (len(grid) and new_crs and (meant := projection_of(new_crs))):
        return
    for zone in np.unique(zones).tolist():
        used = utm(zone, meant.ellipsoid) if zone else projection_of(crs) if crs else None
        points = grid[zones == zone].T
        if used and not np.allclose(used.inverse(*points), meant.inverse(*points), 0, SAME_PLACE, equal_nan=True):
            raise _mismatch(
                control, f"in {new_crs}", f"in UTM zone {abs(zone)}{'NS'[zone < 0]}" if zone else f"in {crs}"
            )


def _same_frame(first: str, second: str) -> bool:
    if key(first) == key(second):
        return True
    try:
        frames = find_frame(first).crs, find_frame(second).crs
    except InputError:
        return False
    return frames[0] == frames[1] or any(frame.name == "unknown" for frame in frames)  # A bare PROJ string names none.


def _drifts(frame: str) -> bool:
    try:
        return is_earth_fixed(frame) or (not is_common(frame) and find_frame(frame).earth_fixed)
    except InputError:
        return True  # Nothing says that marks stand still in it.


def _mismatch(control: Network, of_control: str, of_network: str) -> InputError:
    return InputError(
        f"{control.inputs[0].name}: the control is {of_control}, but the network is {of_network}. "
        "Control is not transformed: give it as the network has it."
    )
