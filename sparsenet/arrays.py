"""Names for the array types in annotations.

They tell the reader what an array holds. The checker is told less, because NumPy's stubs get the element type of
`bincount` wrong, and take `any(axis=1)` for a possible scalar.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Flags: TypeAlias = Any
