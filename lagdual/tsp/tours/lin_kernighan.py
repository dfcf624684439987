"""Chained Lin–Kernighan search, compiled.

A Lin–Kernighan move is a chain of sequential moves along candidate edges, in which the gain stays
positive: S. Lin and B. W. Kernighan, "An effective heuristic algorithm for the traveling-salesman
problem". Here each link of the chain is a 3-opt move. Those include Or-opt, and the swap of two
paths, which reverses nothing and so suits a directed problem.

At a local optimum, a double bridge among nearby nodes kicks the tour, and the search starts again
from their edges. A result that is too long is undone: O. Martin, S. W. Otto and E. W. Felten,
"Large-step Markov chains for the traveling salesman problem".
"""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Index, Ints
from lagdual.core.jit import inlined, kernel, subroutine
from lagdual.tsp.tours.costs import FORCED, EdgeCosts, edge_cost
from lagdual.tsp.tours.two_level import MOST_EDGES, TourList, forward_side, make_move, place_of

# The entries of `Search.state`.
OPERATIONS, _WAITING, _FIRST, _MOVES, _RANDOM = range(5)
# The longest chain, and the most moves after a kick.
_DEPTH, _JOURNAL = 20, 1000
# A kick's edges lie at most this many random steps apart.
_WALK = 200
# One kick in so many takes long edges from anywhere instead, which reorders clusters of cities.
_LONG_KICKS = 10
# What a move counts as, beside one operation for each edge that is tried.
_MOVE_OPERATIONS = 20


class Search(NamedTuple):
    neighbour: Ints
    """Each node's candidates, by rising cost."""
    cost: Ints
    closing: Ints
    """For each node, the last one that its edge was measured to, and that edge's cost."""
    queue: Ints
    """A ring of the nodes to start moves from."""
    is_waiting: Flags
    moves: Ints
    """The journal of the moves since the last kick. The last row is spare."""
    move_costs: Ints
    sizes: Ints
    state: Ints

    @classmethod
    def on(cls, neighbour: Ints, cost: Ints, queue: Ints, seed: int) -> Search:
        count, shape = len(neighbour), (_JOURNAL + 1, 2 * MOST_EDGES)
        return cls(
            neighbour,
            cost,
            np.full((count, 2), -1),
            queue.astype(np.uint32),
            np.ones(count, bool),
            np.zeros(shape, np.uint32),
            np.zeros(shape, np.int64),
            np.zeros(_JOURNAL, np.int64),
            np.array([0, count, 0, 0, seed]),
        )


@subroutine
def _random(state: Ints, below: int) -> int:
    """Knuth's linear congruential generator."""
    state[_RANDOM] = state[_RANDOM] * 6364136223846793005 + 1442695040888963407
    return (((state[_RANDOM] >> 33) & 0x7FFFFFFF) * below) >> 31


@subroutine
def _was_added(moves: Ints, chain: int, end: int, first: Index, second: Index) -> bool:
    """Whether one of the journal's 3-opt moves from `chain` to `end` has added this edge."""
    found = False
    for move in range(np.uint64(chain), np.uint64(end)):
        for k in (1, 3):
            one, other = moves[move, k], moves[move, k + 1]
            found |= ((one == first) & (other == second)) | ((one == second) & (other == first))
    return found


@inlined
def _closing_cost(costs: EdgeCosts, closing: Ints, home: Index, node: Index) -> int:
    if closing[node, 0] != home:
        closing[node, 0], closing[node, 1] = home, edge_cost(costs, home, node)
    return closing[node, 1]


@inlined
def _best_move(
    tour: TourList, costs: EdgeCosts, search: Search, chain: int, t1: Index, t2: Index, gain: int
) -> tuple[int, int]:
    """Find a move that removes (t₁, t₂), with this gain so far, for the journal's next row.

    It is the first that shortens the tour, or else the 3-opt move with the largest gain before its
    closing edge. Returns its number of nodes, which is 0 if there is none, and that gain.
    """
    nodes, tour_cost, _, segments, _ = tour
    neighbour, cost, closing, state = search.neighbour, search.cost, search.closing, search.state
    t, best, one = search.moves[state[_MOVES]], 0, np.uint64(1)
    # Seen in the direction from t₁ to t₂, a node's successor is on its forward side ^ flip.
    flip = np.uint64(nodes[t1, forward_side(nodes, segments, t1)] != t2)
    origin, sign = place_of(nodes, segments, t2), -1 if flip else 1
    t[0], t[1] = t1, t2
    for slot in range(np.uint64(neighbour.shape[1])):
        t3, opened = neighbour[t2, slot], gain - cost[t2, slot]
        if opened <= 0:
            break
        if t3 == nodes[t2, 0] or t3 == nodes[t2, 1]:
            continue
        reach = sign * (place_of(nodes, segments, t3) - origin)
        reach += len(nodes) if reach < 0 else 0
        for is_two_opt in (True, False):
            side = forward_side(nodes, segments, t3) ^ flip ^ np.uint64(is_two_opt)
            t4, so_far = nodes[t3, side], opened + tour_cost[t3, side]
            if so_far <= cost[t4, 0]:
                continue
            if is_two_opt and so_far > _closing_cost(costs, closing, t1, t4):
                t[2], t[3] = t3, t4
                return 4, so_far
            for other in range(np.uint64(neighbour.shape[1])):
                t5, left = neighbour[t4, other], so_far - cost[t4, other]
                if left <= 0:
                    break
                state[OPERATIONS] += 1
                if t5 == nodes[t4, 0] or t5 == nodes[t4, 1] or t5 in (t1, t2):
                    continue
                # Unless it was a 2-opt move, the path from t₂ to t₃ is now a cycle, to be broken.
                apart = sign * (place_of(nodes, segments, t5) - origin)
                is_between = apart + (len(nodes) if apart < 0 else 0) <= reach
                side = forward_side(nodes, segments, t5) ^ flip ^ np.uint64(not is_between)
                for _ in range(1 if is_two_opt else 2 * is_between):
                    t6, total = nodes[t5, side], left + tour_cost[t5, side]
                    side ^= one
                    if total <= cost[t6, 0]:
                        continue
                    if total > _closing_cost(costs, closing, t1, t6):
                        t[2], t[3], t[4], t[5] = t3, t4, t5, t6
                        return 6, total
                    if total > best and not _was_added(search.moves, chain, state[_MOVES], t5, t6):
                        t[2], t[3], t[4], t[5], best = t3, t4, t5, t6, total
    return 6 if best else 0, best


@subroutine
def _do(tour: TourList, costs: EdgeCosts, search: Search, size: Index) -> int:
    """Make the move in the journal's next row, and return what it gains."""
    move, gain = search.state[_MOVES], 0
    t, edge_costs = search.moves[move], search.move_costs[move]
    for end in range(1, size, 2):
        edge_costs[end] = edge_cost(costs, t[end], t[(end + 1) % size])
    make_move(tour, t, edge_costs, size)
    for end in range(0, size, 2):
        gain += edge_costs[end] - edge_costs[end + 1]
    search.sizes[move], search.state[_MOVES] = size, move + 1
    search.state[OPERATIONS] += _MOVE_OPERATIONS
    return gain


@subroutine
def _undo(tour: TourList, search: Search, first: Index) -> None:
    """Take back the journal's moves from `first` on. A move's inverse is its list, rotated."""
    t, edge_costs = search.moves[-1], search.move_costs[-1]
    for move in range(search.state[_MOVES] - 1, first - 1, -1):
        size = search.sizes[move]
        for end in range(size):
            source = end + 1 if end + 1 < size else 0
            t[end], edge_costs[end] = search.moves[move, source], search.move_costs[move, source]
        make_move(tour, t, edge_costs, size)
    search.state[_MOVES] = first


@subroutine
def _wake(search: Search, first: Index) -> None:
    """Queue the nodes of the journal's moves from `first` on."""
    state, queue = search.state, search.queue
    for move in range(first, state[_MOVES]):
        for node in search.moves[move, : search.sizes[move]]:
            if not search.is_waiting[node]:
                queue[(state[_FIRST] + state[_WAITING]) % len(queue)] = node
                search.is_waiting[node], state[_WAITING] = True, state[_WAITING] + 1


@inlined
def _next_waiting(search: Search) -> Index:
    state = search.state
    node = search.queue[state[_FIRST]]
    state[_FIRST], state[_WAITING] = (state[_FIRST] + 1) % len(search.queue), state[_WAITING] - 1
    search.is_waiting[node] = False
    return node


@subroutine
def _improve_next(tour: TourList, costs: EdgeCosts, search: Search) -> int:
    """Try a Lin–Kernighan move from each edge of the next waiting node. Returns its gain, or 0."""
    home, chain = _next_waiting(search), search.state[_MOVES]
    search.state[OPERATIONS] += 1
    for other in (tour.nodes[home, 0], tour.nodes[home, 1]):
        gain, total = tour.cost[home, np.uint64(tour.nodes[home, 1] == other)], 0
        for _ in range(_DEPTH):
            size, gain = _best_move(tour, costs, search, chain, home, other, gain)
            if not size:
                break
            other = search.moves[search.state[_MOVES], size - 1]
            total += _do(tour, costs, search, size)
            if total > 0:
                _wake(search, chain)
                return total
        _undo(tour, search, chain)
    return 0


@inlined
def _long_edge(tour: TourList, costs: EdgeCosts, state: Ints, rivals: int) -> Index:
    """The tail of the longest of so many random edges of the tour."""
    longest, tail = FORCED, np.uint32(0)
    for _ in range(rivals):
        node = np.uint32(_random(state, len(tour.nodes)))
        side = forward_side(tour.nodes, tour.segments, node)
        penalty = costs.penalties[node] + costs.penalties[tour.nodes[node, side]]
        if tour.cost[node, side] - penalty >= longest:
            longest, tail = tour.cost[node, side] - penalty, node
    return tail


@inlined
def _kick(tour: TourList, costs: EdgeCosts, search: Search) -> int:
    """Turn the paths A B C D into A D C B, by two swaps. Returns the gain."""
    nodes, segments, state = tour.nodes, tour.segments, search.state
    tails, heads, found = search.moves[2], search.moves[3], 0
    rivals = 0 if _random(state, _LONG_KICKS) else 4 << _random(state, 7)
    node, steps = np.uint32(_random(state, len(nodes))), _random(state, min(_WALK, len(nodes)))
    for _ in range(20):
        for _ in range(0 if rivals else steps + _random(state, 2)):
            node = search.neighbour[node, _random(state, search.neighbour.shape[1])]
        if rivals:
            node = _long_edge(tour, costs, state, rivals)
        state[OPERATIONS] += 1 + (rivals or steps) // 4
        side = forward_side(nodes, segments, node)
        if tour.cost[node, side] == FORCED:
            node = nodes[node, side]
            side = forward_side(nodes, segments, node)
        is_new = tour.cost[node, side] != FORCED
        for other in tails[:found]:
            is_new &= other != node
        if is_new:
            slot, place = found, place_of(nodes, segments, node)
            while slot and place_of(nodes, segments, tails[slot - 1]) > place:
                tails[slot], heads[slot], slot = tails[slot - 1], heads[slot - 1], slot - 1
            tails[slot], heads[slot], found = node, nodes[node, side], found + 1
            if found == 4:
                break
    if found < 4:
        return 0
    a, b, c, d = tails[0], tails[1], tails[2], tails[3]
    after_a, after_b, after_c, after_d = heads[0], heads[1], heads[2], heads[3]
    t, u = search.moves[0], search.moves[1]
    t[0], t[1], t[2], t[3], t[4], t[5] = a, after_a, c, after_c, b, after_b
    u[0], u[1], u[2], u[3], u[4], u[5] = a, after_b, d, after_d, b, after_c
    gain = _do(tour, costs, search, np.int64(6))
    gain += _do(tour, costs, search, np.int64(6))
    _wake(search, np.int64(0))
    return gain


@kernel
def improve(
    tour: TourList, costs: EdgeCosts, search: Search, operations: int, threshold: int
) -> None:
    """Reach a local optimum and kick it, until the search has made so many operations in all.

    A kick is undone if it leaves the tour longer by more than the threshold.
    """
    state = search.state
    while state[_WAITING] and state[OPERATIONS] < operations:
        state[_MOVES] = 0
        _improve_next(tour, costs, search)
    while not state[_WAITING] and state[OPERATIONS] < operations:
        state[_MOVES] = 0
        gain = _kick(tour, costs, search)
        # A gain of zero nearly always means that the kick has been reversed.
        while state[_WAITING] and gain and state[_MOVES] + _DEPTH < _JOURNAL:
            gain += _improve_next(tour, costs, search)
        while state[_WAITING]:
            _next_waiting(search)
        if gain < -threshold:
            _undo(tour, search, np.int64(0))
