"""The graph of nodes, and what eliminating them in a given order will cost."""

from dataclasses import dataclass

import numpy as np

from sparsenet.arrays import Ints
from sparsenet.jit import kernel
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.design import Design


@dataclass(frozen=True)
class Graph:
    """The lower triangle of an adjacency matrix by columns. Each column is sorted and starts with its diagonal."""

    indptr: Ints  # int64
    indices: Ints  # int32
    size: Ints  # int64: the number of unknowns of each node.

    @property
    def nodes(self) -> int:
        return len(self.size)

    def renumbered(self, order: Ints) -> "Graph":
        """The graph in which node k is this one's node order[k]."""
        indptr, indices = _renumber(self.indptr, self.indices, inverse_permutation(order))
        return Graph(indptr, indices, self.size[order])


@dataclass(frozen=True)
class Elimination:
    """An order of the nodes in which each subtree of the elimination tree is contiguous."""

    method: str
    order: Ints  # The node of the original graph in each place.
    graph: Graph  # Renumbered, like `parent` and `height`.
    parent: Ints  # -1 for a root.
    height: Ints  # Nonzeros of L in the node's first column.

    @property
    def nonzeros(self) -> int:
        size = self.graph.size
        return int((size * self.height - size * (size - 1) // 2).sum())

    @property
    def flops(self) -> float:
        """The sum of the squared column counts of L, which is how CHOLMOD counts."""
        size = self.graph.size.astype(float)
        middle = self.height - (size - 1) / 2
        return float((size * (middle * middle + (size * size - 1) / 12)).sum())


def node_graph(design: Design, blocks: Blocks, node: Ints) -> tuple[Graph, Ints]:
    """Join all the nodes that one block of observations touches. Also gives `node` renumbered without gaps."""
    if len(node) != design.columns or len(blocks.rows) != design.rows:
        raise ValueError("The design matrix needs a node for each column and a block for each row.")
    _, node, size = np.unique(node, return_inverse=True, return_counts=True)
    node = node.astype(np.int32)
    return Graph(*_join(design.indptr, design.indices, blocks.start, blocks.rows, node, len(size)), size), node


def eliminate(graph: Graph, order: Ints, method: str) -> Elimination:
    """Rearrange `order` into a postorder, which leaves its fill as it is, and count that fill in near-linear time."""
    ordered = graph.renumbered(order)
    parent, place = _tree(ordered.indptr, ordered.indices)
    if not np.array_equal(place, np.arange(graph.nodes)):
        postorder = inverse_permutation(place)
        order, ordered = order[postorder], ordered.renumbered(postorder)
        parent = np.where(parent < 0, parent, place[parent])[postorder]
    return Elimination(method, order, ordered, parent, _heights(ordered.indptr, ordered.indices, ordered.size, parent))


def inverse_permutation(order: Ints) -> Ints:
    inverse = np.empty(len(order), np.int32)
    inverse[order] = np.arange(len(order), dtype=np.int32)
    return inverse


@kernel
def transpose(indptr: Ints, indices: Ints, columns: int) -> tuple[Ints, Ints]:
    """The transpose of a compressed pattern, with sorted indices."""
    start = np.zeros(columns + 2, np.int64)
    for entry in range(indptr[-1]):
        start[indices[entry] + 2] += 1
    for column in range(columns):
        start[column + 2] += start[column + 1]
    rows = np.empty(indptr[-1], np.int32)
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            slot = indices[entry] + 1
            rows[start[slot]] = row
            start[slot] += 1
    return start[:-1], rows


@kernel
def _join(indptr: Ints, indices: Ints, start: Ints, rows: Ints, node: Ints, nodes: int) -> tuple[Ints, Ints]:
    seen = np.empty(nodes, np.int64)
    seen[:] = -1
    member_start = np.zeros(len(start), np.int64)
    members = np.empty(len(indices), np.int32)
    count, most_edges = 0, nodes
    for block in range(len(start) - 1):
        for slot in range(start[block], start[block + 1]):
            for entry in range(indptr[rows[slot]], indptr[rows[slot] + 1]):
                member = node[indices[entry]]
                if seen[member] != block:
                    seen[member] = block
                    members[count] = member
                    count += 1
        member_start[block + 1] = count
        clique = count - member_start[block]
        most_edges += clique * (clique - 1) // 2
    block_start, block_of = transpose(member_start, members, nodes)

    seen[:] = -1
    earlier_start = np.zeros(nodes + 1, np.int64)
    earlier = np.empty(min(most_edges, nodes * (nodes + 1) // 2), np.int32)
    count = 0
    for this in range(nodes):
        earlier[count] = this
        count += 1
        for slot in range(block_start[this], block_start[this + 1]):
            for entry in range(member_start[block_of[slot]], member_start[block_of[slot] + 1]):
                other = members[entry]
                if other < this and seen[other] != this:
                    seen[other] = this
                    earlier[count] = other
                    count += 1
        earlier_start[this + 1] = count
    return transpose(earlier_start, earlier, nodes)


@kernel
def _renumber(indptr: Ints, indices: Ints, place: Ints) -> tuple[Ints, Ints]:
    nodes = len(place)
    start = np.zeros(nodes + 2, np.int64)
    for this in range(nodes):
        for entry in range(indptr[this], indptr[this + 1]):
            start[max(place[this], place[indices[entry]]) + 2] += 1
    for this in range(nodes):
        start[this + 2] += start[this + 1]
    earlier = np.empty(len(indices), np.int32)
    for this in range(nodes):
        for entry in range(indptr[this], indptr[this + 1]):
            slot = max(place[this], place[indices[entry]]) + 1
            earlier[start[slot]] = min(place[this], place[indices[entry]])
            start[slot] += 1
    return transpose(start[:-1], earlier, nodes)


@kernel
def _tree(indptr: Ints, indices: Ints) -> tuple[Ints, Ints]:
    """Each node's parent in the elimination tree (Liu's method), and its place in a postorder."""
    nodes = len(indptr) - 1
    start, earlier = transpose(indptr, indices, nodes)
    parent = np.empty(nodes, np.int32)
    ancestor = np.empty(nodes, np.int32)
    for this in range(nodes):
        parent[this] = -1
        ancestor[this] = this
        for entry in range(start[this], start[this + 1]):
            other = earlier[entry]
            while other != this:
                above = ancestor[other]
                ancestor[other] = this
                if above == other:
                    parent[other] = this
                    break
                other = above

    descendants = np.zeros(nodes + 1, np.int64)  # The last slot serves the roots, whose parent is -1.
    for this in range(nodes):
        descendants[parent[this]] += descendants[this] + 1
    place = np.empty(nodes, np.int32)
    free_below = np.empty(nodes + 1, np.int64)
    free_below[nodes] = nodes
    for this in range(nodes - 1, -1, -1):
        place[this] = free_below[this] = free_below[parent[this]] - 1
        free_below[parent[this]] -= descendants[this] + 1
    return parent, place


@kernel
def _heights(indptr: Ints, indices: Ints, size: Ints, parent: Ints) -> Ints:
    """Column counts after Gilbert, Ng and Peyton, weighted by the size of each row's node.

    A row of L is the union of the tree's paths from that row's entries in N up to its diagonal. So add the row at each
    entry, take it off where consecutive paths meet and above the diagonal, and sum over subtrees.
    """
    nodes = len(size)
    height = np.zeros(nodes, np.int64)
    previous = np.empty(nodes, np.int32)
    ancestor = np.empty(nodes, np.int32)
    for this in range(nodes):
        previous[this] = -1
        ancestor[this] = this
    for this in range(nodes):
        for entry in range(indptr[this], indptr[this + 1]):
            row = indices[entry]
            height[this] += size[row]
            meeting = previous[row]
            if meeting >= 0:
                while ancestor[meeting] != meeting:
                    ancestor[meeting] = ancestor[ancestor[meeting]]
                    meeting = ancestor[meeting]
                height[meeting] -= size[row]
            previous[row] = this
        if parent[this] >= 0:
            ancestor[this] = parent[this]
            height[parent[this]] += height[this] - size[this]
    return height
