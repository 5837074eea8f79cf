"""How many chains the warm-up's search leaves in a minor mode of Les Misérables."""

import networkx as nx
import numpy as np
from measuring import quiet_fit, table

CHAINS = 200
ALIKE = 0.93  # a cosine. Chains in one mode have over 0.98, and in two under 0.87.

if __name__ == "__main__":
    run = {"chains": CHAINS, "warmup": 200, "draws": 60, "thin": 1, "seed": 1, "annotate": False}
    draws = quiet_fit(nx.les_miserables_graph(), family="count", **run)._samples.draws
    u, d = draws["u"][:, :, 0], draws["d"][:, :, 0]
    u = u - u.mean(axis=2, keepdims=True)
    products = np.einsum("cnir,cnr,cnjr->cij", u, d, u, optimize=True).reshape(CHAINS, -1)
    usual = np.median(products, axis=0)
    cosines = products @ usual / np.linalg.norm(products, axis=1) / np.linalg.norm(usual)
    table(["Chains", "Outside the commonest mode"], [[CHAINS, np.count_nonzero(cosines < ALIKE)]])
