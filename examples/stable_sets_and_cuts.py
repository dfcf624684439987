"""Semidefinite bounds for one graph: its stable sets, its cuts, and a bound made tighter."""

import networkx as nx
import scipy.sparse as sp

import lagdual as ld

graph = nx.les_miserables_graph()

theta = ld.spectral.lovasz_theta(graph)
print(f"No more than {theta.integer_bound} of the {len(graph)} characters are all strangers.\n")

result = ld.spectral.maxcut(graph)
print(result)
print("The smaller side:", ", ".join(sorted(min(result.cut, key=len))), "\n")

# A cut crosses at most two edges of a triangle. Add that wherever the solution breaks it.
solution, size = result.primal @ result.primal.T, len(graph)
numbered = nx.convert_node_labels_to_integers(graph)


def symmetric(rows, columns):
    half = sp.coo_array(([0.5] * len(rows), (rows, columns)), (size, size))
    return half + half.T


constraints = [(symmetric([node], [node]), "==", 1) for node in numbered]
for u, v in numbered.edges:
    for w in nx.common_neighbors(numbered, u, v):
        if w > v and solution[u, v] + solution[v, w] + solution[u, w] < -1.01:
            constraints.append((symmetric([u, v, u], [v, w, w]), ">=", -1))
print(ld.spectral.sdp(nx.laplacian_matrix(graph) / 4, constraints, tol=1e-3))
