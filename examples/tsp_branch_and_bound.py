"""Solve a small travelling salesman problem by branching on the Held–Karp solution.

It shows `resolve`. `held_karp(roads, branch=True)` does the same job far faster.
"""

import math

import networkx as nx
import numpy as np

import lagdual as ld

places = np.random.default_rng(3).integers(0, 1000, (50, 2)).tolist()
roads = nx.complete_graph(len(places))
for u, v, road in roads.edges(data=True):
    road["weight"] = round(math.dist(places[u], places[v]))

best = ld.tsp.held_karp(roads, tour=nx.approximation.christofides(roads))
print(best)
print(f"\nCity 0's best edges lead to {[city for city, _ in best.candidates(3)[0]]}")

open_nodes, solved = [best], 1
while open_nodes:
    node = open_nodes.pop()
    if node.status == "infeasible" or node.integer_bound >= best.objective:
        continue
    *edge, _ = min(node.primal.edges(data="weight"), key=lambda edge: abs(edge[2] - 0.5))
    children = [node.resolve(force=[edge]), node.resolve(forbid=[edge])]
    best = min([best, *(child for child in children if child.tour)], key=lambda r: r.objective)
    open_nodes += sorted(children, key=lambda child: -child.bound)
    solved += 2

print(f"After {solved} bounds, the shortest tour is proven to have length {best.objective:g}:")
print(best.tour)
