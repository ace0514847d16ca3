"""Expand the Sarawak gas network, then route gas to the LNG plants within their limit on CO2.

The objective is minus the net present value. The network, its costs and the grid of scenarios for one
uncertain field are from Li, Armagan, Tomasgard and Barton (2011): with seed 0, that case at 1, 16 and 81
scenarios is MINLPLib's gasprod_sarawak01, 16 and 81. The labels and all sampled scenarios are ours.
"""

import numpy as np

from gossip_jax.model import Expression, Model, concatenate, stack
from gossip_jax.scenarios import Normal, grid
from gossip_jax.testlib.tables import columns, incidence, noise

EXISTS = np.nan  # in place of a build cost

# fmt: off
FIELDS = {  # build cost, supply, CO2 fraction
    "F1": (EXISTS, 130, 0.007177), "F2": (EXISTS, 125, 0.008782), "F3": (EXISTS, 212, 0.002687),
    "F4": (EXISTS, 334, 0.092341), "F5": (EXISTS, 833, 0.034121), "F6": (EXISTS, 381, 0.00684),
    "F7": (EXISTS, 5610, 0.016427), "F8": (EXISTS, 155, 0.014483), "F9": (20, 401, 0.088511),
    "F10": (520, 600, 0.015894), "F11": (20, 532, 0.024263), "F12": (100, 816, 0.009488),
    "F13": (20, 161, 0.023048), "F14": (80, 2467, 0.0334), "F15": (550, 923, 0.0383),
}
HUBS = {  # build cost
    "H1": EXISTS, "H2": EXISTS, "H3": EXISTS, "H4": EXISTS, "H5": EXISTS,
    "H6": 500, "H7": 500, "H8": 500, "H9": 0, "H10": 500, "H11": 500, "H12": 0, "H13": 0,
}
PLANTS = {"LNG1": (EXISTS, 1100), "LNG2": (7500, 1800), "LNG3": (9300, 2400)}  # build cost, demand
PIPES = [  # from, to, capacity, build cost
    ("F1", "H1", 130, EXISTS), ("F2", "H1", 125, EXISTS), ("F3", "H2", 212, EXISTS),
    ("F4", "H2", 334, EXISTS), ("F5", "H4", 833, EXISTS), ("F6", "H3", 381, EXISTS),
    ("F7", "H3", 950, EXISTS), ("F8", "H4", 155, EXISTS), ("H1", "H5", 255, EXISTS),
    ("H2", "H4", 546, EXISTS), ("H3", "H4", 1331, EXISTS), ("H4", "H5", 1400, EXISTS),
    ("H5", "LNG1", 1400, EXISTS),
    ("F9", "H6", 401, 0), ("F10", "H6", 600, 80), ("F10", "H10", 600, 400),
    ("F11", "H7", 532, 16), ("F12", "H7", 816, 0), ("F13", "H7", 161, 50),
    ("F14", "H8", 2467, 0), ("F15", "H8", 900, 80), ("F15", "H11", 900, 300),
    ("H6", "H10", 600, 320), ("H7", "H9", 1509, 40), ("H8", "H9", 2200, 40),
    ("H8", "H11", 900, 200), ("H9", "H10", 2200, 200), ("H4", "H10", 950, 80),
    ("H10", "H11", 720, 10), ("H10", "H12", 3000, 600), ("H11", "H13", 1800, 420),
    ("H12", "LNG2", 2200, 0), ("H12", "LNG3", 800, 0), ("H13", "LNG3", 1800, 0),
]
# fmt: on
BUILT_WITH_ENDS = [("F9", "H6"), ("F12", "H7"), ("F14", "H8"), ("H12", "LNG2"), ("H13", "LNG3")]
GAS_VALUE = 12.822715454568
FIXED_COST = 14104.9870000248
CO2_LIMIT = 0.028

# What is uncertain: the standard deviation of a field's CO2 fraction or of a plant's demand.
ONE_FIELD = {"F14": 0.006}
FIELDS3 = {"F14": 0.006, "F15": 0.006, "F9": 0.015}
DEMANDS = {"F14": 0.006, "LNG2": 150.0, "LNG3": 240.0}

NODES = [*FIELDS, *HUBS, *PLANTS]
FIELD_COST, SUPPLY, CO2 = columns(FIELDS.values())
PLANT_COST, DEMAND = columns(PLANTS.values())
NODE_COST = np.concatenate([FIELD_COST, list(HUBS.values()), PLANT_COST])
START, END, CAPACITY, PIPE_COST = columns((NODES.index(a), NODES.index(b), *rest) for a, b, *rest in PIPES)
FIELD, HUB, PLANT = np.split(np.arange(len(NODES)), np.cumsum([len(FIELDS), len(HUBS)]))


def build(uncertain: dict[str, float], m: Model, scenarios: int, seed: int) -> None:
    if uncertain is ONE_FIELD and seed == 0:
        z, m.probabilities = grid([Normal()], scenarios)
    else:
        z = noise(len(uncertain), scenarios, seed)
    shift = np.zeros((scenarios, len(NODES)))
    shift[:, [NODES.index(node) for node in uncertain]] = z * list(uncertain.values())
    co2 = m.parameter("co2", CO2 + shift[:, FIELD])
    demand = m.parameter("demand", DEMAND + shift[:, PLANT])

    node_open, pipe_open = _design(m)
    carried, parts = _streams(m, co2)
    delivered = incidence(PLANT, END) @ carried
    m.add(incidence(FIELD, START) @ carried <= SUPPLY * node_open[FIELD], name="supply")
    m.add(carried <= CAPACITY * pipe_open, name="capacity")
    m.add(delivered <= demand * node_open[PLANT], name="demand")
    m.add(incidence(PLANT, END) @ parts[:, 0] <= CO2_LIMIT * delivered, name="co2_limit")

    investment = node_open @ np.nan_to_num(NODE_COST) + pipe_open @ np.nan_to_num(PIPE_COST)
    m.minimize(FIXED_COST + investment - GAS_VALUE * delivered.sum())


def _design(m: Model) -> tuple[Expression, Expression]:
    """Declare the first stage; return 1 or 0 for each node and each pipe, the existing ones included."""
    new_nodes = np.flatnonzero(~np.isnan(NODE_COST))
    new_pipes = np.flatnonzero(~np.isnan(PIPE_COST))
    built = m.first_stage("build", shape=len(new_nodes), kind="binary")
    laid = m.first_stage("lay", shape=len(new_pipes), kind="binary")
    node_open = incidence(range(len(NODES)), new_nodes) @ built + 1.0 * np.isnan(NODE_COST)
    pipe_open = incidence(range(len(PIPES)), new_pipes) @ laid + 1.0 * np.isnan(PIPE_COST)

    tied = np.flatnonzero([pipe[:2] in BUILT_WITH_ENDS for pipe in PIPES])
    for side, ends in {"outlet": START, "inlet": END}.items():
        nodes = np.intersect1d(new_nodes, ends)
        pipes = np.flatnonzero(np.isin(ends, new_nodes))
        m.add(node_open[nodes] <= incidence(nodes, ends) @ pipe_open, name=f"needs_{side}")
        m.add(pipe_open[pipes] <= node_open[ends[pipes]], name=f"{side}_needs_node")
        m.add(pipe_open[tied] == node_open[ends[tied]], name=f"built_with_{side}")
    return node_open, pipe_open


def _streams(m: Model, co2: Expression) -> tuple[Expression, Expression]:
    """Declare the flows and the hubs' balances; return each pipe's total and its (CO2, rest) parts."""
    # A field's pipe carries one stream, its raw gas. A hub's pipe carries two: pure CO2 and the rest.
    makeup = concatenate([stack([co2, 1 - co2], axis=1), np.eye(2)])
    pure = [len(FIELDS), len(FIELDS) + 1]
    pipe, gas = columns((p, g) for p, a in enumerate(START) for g in ([a] if a in FIELD else pure))
    flow = m.recourse("flow", shape=len(pipe), lb=0, ub=CAPACITY[pipe])
    by_pipe = incidence(range(len(PIPES)), pipe)
    parts = by_pipe @ (makeup[gas] * flow[:, None])

    # A hub with several outlets divides all its streams in the same ratio, into branches.
    splitters = HUB[incidence(HUB, START).sum(axis=1) > 1]
    outlets = np.flatnonzero(np.isin(START, splitters))
    divided = np.flatnonzero(np.isin(END[pipe], splitters))
    stream, outlet = np.nonzero(incidence(END[pipe], START[outlets]))
    split = m.recourse("split", shape=len(outlets), lb=0, ub=1)
    branch = m.recourse("branch", shape=len(stream), lb=0, ub=CAPACITY[pipe[stream]])
    m.add(branch == split[outlet] * flow[stream], name="splitting")
    m.add(incidence(splitters, START[outlets]) @ split == 1, name="whole_split")
    m.add(flow[divided] == incidence(divided, stream) @ branch, name="branches_add_up")  # tightens only
    branch_parts = makeup[gas[stream]] * branch[:, None]
    m.add(parts[outlets] == incidence(range(len(outlets)), outlet) @ branch_parts, name="splitter_balance")

    sole_outlets = np.flatnonzero(np.isin(START, np.setdiff1d(HUB, splitters)))
    m.add(parts[sole_outlets] == incidence(START[sole_outlets], END) @ parts, name="mixer_balance")
    return by_pipe @ flow, parts
