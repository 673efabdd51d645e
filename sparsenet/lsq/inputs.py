"""Checks of the arrays that a user hands over."""

from typing import Any

import numpy as np
from scipy import sparse

from sparsenet.arrays import Floats, Ints
from sparsenet.errors import InputError, name_some
from sparsenet.linalg.blocks import Blocks, IndefiniteBlocksError

ROUNDING = 1e-9  # Of a correlation: what a covariance matrix may lack of being symmetric, or semidefinite.


def numbered(noun: str, numbers: Ints) -> str:
    """'parameter 3', or 'parameters 0 and 2'."""
    return f"{noun}{'s' * (len(numbers) > 1)} {name_some([str(number) for number in numbers])}"


def real_array(given: Any, name: str) -> Floats:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        return np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers.") from None


def vector(given: Any, name: str) -> Floats:
    values = np.atleast_1d(real_array(given, name))
    if values.ndim != 1 or not values.size:
        raise InputError(f"{name} must be a vector of one or more numbers, not an array of shape {values.shape}.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} is not finite at {numbered('position', np.flatnonzero(~np.isfinite(values)))}.")
    return values


def matrix(given: Any, name: str, rows: int | None, columns: int | None) -> sparse.csr_array:
    """A sparse copy of a dense or sparse matrix. A vector serves as the one row or column that is expected."""
    if not sparse.issparse(given):
        given = real_array(given, name)
        if given.ndim < 2:
            given = given.reshape((1, -1) if rows == 1 or (rows is None and columns is not None) else (-1, 1))
    elif np.iscomplexobj(given):
        raise InputError(f"{name} must be an array of real numbers.")
    if given.ndim != 2 or 0 in given.shape or given.shape != (rows or given.shape[0], columns or given.shape[1]):
        wanted = " and ".join(f"{count} {noun}" for count, noun in [(rows, "rows"), (columns, "columns")] if count)
        raise InputError(f"{name} must be a matrix of {wanted}, not of shape {given.shape}.")
    result = sparse.csr_array(given, dtype=np.float64, copy=True)
    result.sum_duplicates()
    if not np.isfinite(result.data).all():
        bad = np.unique(result.tocoo().row[~np.isfinite(result.data)])
        raise InputError(f"{name} is not finite in {numbered('row', bad)}.")
    return result


def covariance_blocks(count: int, sd: Any, covariance: Any, may_be_singular: bool = False) -> Blocks:
    """The covariance of `count` values from either argument, or the identity from neither."""
    if sd is not None and covariance is not None:
        raise InputError("Give sd or covariance, not both.")
    if covariance is None:
        sd = vector(1.0 if sd is None else sd, "sd")
        if len(sd) not in (1, count):
            raise InputError(f"sd must be one number or {count}, not {len(sd)}.")
        if (wrong := sd < 0 if may_be_singular else sd <= 0).any():
            raise InputError(f"sd is not positive at {numbered('position', np.flatnonzero(wrong))}.")
        return _blocks_of(sparse.diags_array(np.broadcast_to(sd * sd, count), format="csr"))

    given = matrix(covariance, "covariance", count, count)
    scale, skew = np.sqrt(abs(given.diagonal())), (given - given.T).tocoo()
    if (wrong := abs(skew.data) > ROUNDING * scale[skew.row] * scale[skew.col]).any():
        raise InputError(f"covariance is not symmetric in {numbered('row', np.unique(skew.row[wrong]))}.")
    blocks = _blocks_of(given)
    eased = blocks.with_values(blocks.values.copy())
    if may_be_singular:
        everything = np.arange(count)
        eased.values[blocks.locate(everything, everything)] += np.where(scale > 0, ROUNDING * scale * scale, 1e-300)
    try:
        eased.inverse()
    except IndefiniteBlocksError as error:
        rows = numbered("row", blocks.members(error.blocks[0]))
        raise InputError(f"covariance is not positive {'semi' * may_be_singular}definite in {rows}.") from None
    return blocks


def _blocks_of(symmetric: sparse.csr_array) -> Blocks:
    upper = sparse.triu(symmetric, 1, "coo")
    return Blocks.from_pairs(symmetric.diagonal(), upper.row, upper.col, upper.data)


def choose(which: Any, count: int) -> Ints:
    """The numbers that a NumPy index picks out of `count`. None picks all."""
    try:
        return np.arange(count)[slice(None) if which is None else which].reshape(-1)
    except IndexError:
        raise InputError(f"Choose by whole numbers from 0 to {count - 1}, not {which!r}.") from None
