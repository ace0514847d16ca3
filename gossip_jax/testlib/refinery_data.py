"""The refinery of Yang and Barton (2016), example 2, with the data of Li and Grossmann (2019).

Flows are in kt, densities in t/m3, sulphur in per cent by weight and prices in $/t unless stated.
"""

import numpy as np

from gossip_jax.testlib.tables import columns

# fmt: off
(CRUDE_PRICE, CRUDE_DENSITY, SULPHUR, TREATER_YIELD,
 GAS_OIL_DENSITY, GAS_OIL_VISCOSITY, RESIDUE_DENSITY, RESIDUE_VISCOSITY) = columns([
    # $/bbl          its gas oil                  its residue
    (115.0,  0.8441, 0.157, 0.98, 0.8506, 2.52,   0.9385, 32.5),
    (107.5,  0.8910, 0.293, 0.98, 0.8590, 2.92,   0.9682, 69.6),
    (109.7,  0.8441, 0.162, 0.98, 0.8413, 2.61,   0.9423, 38.2),
    (110.7,  0.8369, 0.200, 0.98, 0.8450, 2.56,   0.9433, 42.7),
    (108.4,  0.8829, 0.263, 0.98, 0.8573, 2.65,   0.9652, 86.5),
    (101.6,  0.9315, 0.694, 0.97, 0.8688, 2.95,   0.9727, 75.5),
    (114.3,  0.8252, 0.767, 0.97, 0.8404, 2.50,   0.9470, 42.3),
    (101.3,  0.8745, 1.550, 0.96, 0.8467, 2.51,   0.9799, 45.0),
    (109.4,  0.8570, 0.326, 0.98, 0.8477, 2.62,   0.9562, 53.5),
    (104.09, 0.8817, 1.090, 0.96, 0.8558, 2.67,   0.9685, 55.2),
])
STILL_YIELD = {  # by crude
    "fuel_gas":       [0.0020, 0.0020, 0.0020, 0.0040, 0.0020, 0.0010, 0.0020, 0.0029, 0.0040, 0.0040],
    "lpg":            [0.0091, 0.0089, 0.0080, 0.0200, 0.0115, 0.0064, 0.0155, 0.0130, 0.0157, 0.0107],
    "light_naphtha":  [0.0698, 0.0480, 0.0610, 0.0851, 0.0543, 0.0246, 0.0945, 0.0652, 0.0749, 0.0604],
    "heavy_naphtha":  [0.1598, 0.0959, 0.1206, 0.1532, 0.1026, 0.0607, 0.1661, 0.1196, 0.1267, 0.1123],
    "kerosene":       [0.1003, 0.0796, 0.0861, 0.0947, 0.0765, 0.0518, 0.1160, 0.0838, 0.0915, 0.0784],
    "vacuum_gas_oil": [0.2682, 0.2735, 0.2646, 0.2535, 0.2695, 0.2932, 0.2317, 0.2408, 0.2510, 0.2491],
}
GAS_OIL_YIELD = np.array([0.2876, 0.2249, 0.2414, 0.2539, 0.2286, 0.1900, 0.2656, 0.2127, 0.2353, 0.2092])
RESIDUE_YIELD = np.array([0.1032, 0.2672, 0.2163, 0.1356, 0.2550, 0.3723, 0.1086, 0.2620, 0.2009, 0.2759])

# Five conversion modes: reforming to 95 and to 100 octane, cracking for petrol and for diesel, isomerising.
REFORMING = slice(0, 2)
CRACKING = slice(2, 4)
ISOMERISING = 4
MODE_YIELD = {
    "fuel_gas":        [0.08, 0.09, 0.015, 0.012, 0.03],
    "lpg":             [0.09, 0.12, 0.053, 0.046, 0],
    "cracked_gas_oil": [0,    0,    0.446, 0.511, 0],
    "isomerate":       [0,    0,    0,     0,     0.97],
    "reformate95":     [0.83, 0,    0,     0,     0],
    "reformate100":    [0,    0.79, 0,     0,     0],
    "cracked_naphtha": [0,    0,    0.436, 0.381, 0],
}
# fmt: on
MODE_FUEL = np.array([0.019, 0.026, 0.007, 0.007, 0.04])
MODE_COST = np.array([2.7, 3.2, 3.2, 3.0, 6.0])
MODE_MIN, MODE_MAX = np.array([5, 0, 0, 0, 0]), np.array([65, 60, 175, 175, 700])
STILL_CAPACITY = 700
REFORMER_CAPACITY = 65
CRACKER_CAPACITY = 175
TREATER_CAPACITY = 125

CRUDES = len(CRUDE_PRICE)
FREIGHT = 1.0  # $/bbl
LOT_BARRELS = 5000
LOT = LOT_BARRELS / 6.29 * CRUDE_DENSITY / 1000  # a cubic metre is 6.29 barrels
MIN_LOTS, MAX_LOTS = 20, 300
SPREAD = 0.1  # standard deviation over mean, of the sulphur and of the residue yield

HEAT_VALUE = np.array([1.3, 1.2, 1.1])  # of fuel gas, LPG and light naphtha
BASE_FUEL = 15.2
STILL_FUEL = 0.018
TREATER_FUEL = 0.02

# Petrol blends by volume. A quality is (vapour pressure in bar, RON, MON).
STOCKS = ["lpg", "isomerate", "light_naphtha", "reformate95", "reformate100", "cracked_naphtha"]
STOCK_DENSITY = np.array([0.58, 0.665, 0.65, 0.77, 0.80, 0.75])
STOCK_QUALITY = np.array([(0.4, 91, 86), (0.8, 71, 68), (0.5, 95, 86), (0.5, 100, 91), (0.65, 93, 82)])
LPG_QUALITY = np.array(  # from the still and the first four modes; STOCK_QUALITY has the other stocks
    [(4.30, 93.0, 90.0), (4.28, 92.5, 89.6), (4.36, 93.6, 90.9), (4.21, 92.7, 89.0), (4.22, 93.9, 90.2)]
)
MIN_RON, MIN_PRESSURE, MAX_PRESSURE = columns([(98, 0.50, 0.86), (95, 0.45, 0.80)])  # premium, regular
MAX_LPG_SHARE = 0.05
MAX_SENSITIVITY = 10  # sensitivity is RON less MON

JET_RECIPE = {"light_naphtha": [0.05, 0.035], "heavy_naphtha": [0.10, 0.065], "kerosene": [0.85, 0.90]}

# Cracked gas oil, by cracking mode.
CRACKED_SULPHUR = np.array([2.1, 1.68])
CRACKED_VISCOSITY = np.array([12.2, 11.65])
CRACKED_DENSITY = 0.95
CRACKED_TREATER_YIELD = 0.96
KEROSENE_SULPHUR = 0.1
MAX_DIESEL_SULPHUR = 0.0015
SULPHUR_AFTER_TREATING = 0.005  # as a share of what went in
MIN_VISCOSITY, MAX_VISCOSITY = 30, 33  # of fuel oil

# Premium and regular petrol, jet fuel, diesel, fuel oil, LPG, light naphtha.
PRICE = np.array([1231, 1194, 923, 907, 637, 561.6, 1003])
MIN_SALES = np.array([5, 0, 0, 100, 100, 0, 0])
