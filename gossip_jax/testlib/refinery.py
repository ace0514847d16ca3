"""Buy crudes, then run the refinery once each crude's sulphur and residue yield are known.

The objective is minus the profit in k$. The model, its bounds and its RLT rows are example 2 of Yang and
Barton (2016), less seven imports that are bounded to zero. Scenarios follow the published distribution,
but the draws are ours, as is the binary expansion of purchases in whole lots.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gossip_jax.errors import OptionError
from gossip_jax.model import Expression, Model, concatenate, stack
from gossip_jax.scenarios import Normal, sample
from gossip_jax.testlib import refinery_data as d

DIESEL, FUEL_OIL, TREATER = range(3)  # where cracked gas oil can go


class Flows(NamedTuple):
    feed: Expression  # (modes,)
    burn: Expression  # fuel gas, LPG, light naphtha
    sell: Expression  # LPG, light naphtha
    blend: Expression  # (petrol grades, stocks)
    jet: Expression  # (recipes,)
    kerosene_to_diesel: Expression
    gas_oil_to_diesel: Expression  # (crudes,), like the next four
    gas_oil_to_fuel_oil: Expression
    gas_oil_to_treater: Expression
    treated_gas_oil: Expression
    residue: Expression
    cracked_to: Expression  # diesel, fuel oil, treater
    treated_cracked: Expression


def build(
    discrete: bool,
    m: Model,
    scenarios: int,
    seed: int,
    *,
    rlt: bool = True,
    sulphur: ArrayLike | None = None,
    residue_yield: ArrayLike | None = None,
) -> None:
    factor = sample([Normal(1, d.SPREAD)] * (2 * d.CRUDES), scenarios, f"refinery/{seed}").values
    content = _given_or_drawn(m, "sulphur", sulphur, d.SULPHUR * factor[:, : d.CRUDES])
    heavy = _given_or_drawn(m, "residue_yield", residue_yield, d.RESIDUE_YIELD * factor[:, d.CRUDES :])

    buy = _purchase(m, discrete)
    f = _flows(m)
    lighter = (1 - heavy) / (1 - d.RESIDUE_YIELD) * buy  # the other cuts make room for the residue
    _balances(m, f, lighter, heavy * buy)
    _units(m, f, buy.sum())

    lpg_in = concatenate([(lighter @ np.array(d.STILL_YIELD["lpg"]))[None], _made(f, "lpg")[:4]])
    lpg_out = concatenate([f.blend[:, 0], f.burn[1:2], f.sell[:1]])
    lpg = _pool(m, "lpg", lpg_in, lpg_out, d.STILL_CAPACITY, rlt)
    cracked = _pool(
        m, "cracked", _made(f, "cracked_gas_oil")[d.CRACKING], f.cracked_to, d.CRACKER_CAPACITY, rlt
    )

    petrol = _petrol(m, f, lpg[:, :2])
    middle = stack([f.jet.sum(), _diesel(m, f, cracked, content), _fuel_oil(m, f, cracked)])
    sales = concatenate([petrol, middle, f.sell])
    m.add(sales >= d.MIN_SALES, name="min_sales")

    purchases = buy @ ((d.CRUDE_PRICE + d.FREIGHT) * d.LOT_BARRELS / 1000 / d.LOT)
    treating = f.gas_oil_to_treater @ _treating_cost(content, d.GAS_OIL_DENSITY)
    treating = treating + f.cracked_to[TREATER] * _treating_cost(d.CRACKED_SULPHUR[0], d.CRACKED_DENSITY)
    m.minimize(purchases + f.feed @ d.MODE_COST + treating - sales @ d.PRICE)


def _given_or_drawn(m: Model, name: str, given: ArrayLike | None, drawn: np.ndarray) -> Expression:
    try:
        values = drawn if given is None else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"{name} must be an array of numbers, of shape {drawn.shape}") from None
    if values.shape != drawn.shape:
        raise OptionError(f"{name} must have shape (scenarios, crudes) = {drawn.shape}, not {values.shape}")
    return m.parameter(name, values)


def _purchase(m: Model, discrete: bool) -> Expression:
    """Declare the first stage; return how much of each crude is bought."""
    select = m.first_stage("select", shape=d.CRUDES, kind="binary")
    if discrete:
        place = 2 ** np.arange((d.MAX_LOTS - d.MIN_LOTS).bit_length())
        bit = m.first_stage("bit", shape=(d.CRUDES, len(place)), kind="binary")  # lots above the minimum
        m.add(bit <= select[:, None], name="bit_selected")
        buy = (d.MIN_LOTS * select + bit @ place) * d.LOT
    else:
        buy = m.first_stage("buy", shape=d.CRUDES, lb=0, ub=d.MAX_LOTS * d.LOT)
        m.add(buy >= d.MIN_LOTS * d.LOT * select, name="min_buy")
    m.add(buy <= d.MAX_LOTS * d.LOT * select, name="max_buy")
    m.add(buy.sum() <= d.STILL_CAPACITY, name="still_capacity")
    return buy


def _flows(m: Model) -> Flows:
    def flow(name: str, shape: Any, most: Any = d.STILL_CAPACITY) -> Expression:
        return m.recourse(name, shape=shape, lb=0, ub=most)

    return Flows(
        m.recourse("feed", shape=len(d.MODE_COST), lb=d.MODE_MIN, ub=d.MODE_MAX),
        flow("burn", 3),
        flow("sell", 2),
        flow("blend", (2, len(d.STOCKS))),
        flow("jet", 2),
        flow("kerosene_to_diesel", ()),
        flow("gas_oil_to_diesel", d.CRUDES, d.MAX_LOTS * d.LOT),
        flow("gas_oil_to_fuel_oil", d.CRUDES, d.MAX_LOTS * d.LOT),
        flow("gas_oil_to_treater", d.CRUDES, d.TREATER_CAPACITY),
        flow("treated_gas_oil", d.CRUDES, d.TREATER_CAPACITY),
        flow("residue", d.CRUDES, d.MAX_LOTS * d.LOT),
        flow("cracked_to", 3, d.CRACKER_CAPACITY),
        flow("treated_cracked", (), d.CRACKER_CAPACITY),
    )


def _made(f: Flows, stream: str) -> Expression:
    """Return what each conversion mode makes of a stream."""
    return f.feed * np.array(d.MODE_YIELD[stream])


def _balances(m: Model, f: Flows, lighter: Expression, residue: Expression) -> None:
    treater_gas = f.gas_oil_to_treater @ (1 - d.TREATER_YIELD)
    treater_gas = treater_gas + (1 - d.CRACKED_TREATER_YIELD) * f.cracked_to[TREATER]
    made = [(stream, lighter @ np.array(share)) for stream, share in d.STILL_YIELD.items()]
    made += [(stream, _made(f, stream).sum()) for stream in d.MODE_YIELD]
    made += [("fuel_gas", treater_gas)]
    used = [(stream, f.blend[:, k].sum()) for k, stream in enumerate(d.STOCKS)]
    used += [(stream, f.jet @ np.array(share)) for stream, share in d.JET_RECIPE.items()]
    used += [
        ("fuel_gas", f.burn[0]),
        ("lpg", f.burn[1] + f.sell[0]),
        ("light_naphtha", f.burn[2] + f.sell[1] + f.feed[d.ISOMERISING]),
        ("heavy_naphtha", f.feed[d.REFORMING].sum()),
        ("kerosene", f.kerosene_to_diesel),
        ("vacuum_gas_oil", f.feed[d.CRACKING].sum()),
        ("cracked_gas_oil", f.cracked_to.sum()),
    ]
    for stream in dict(made):
        supply, use = (stack([x for name, x in side if name == stream]).sum() for side in (made, used))
        m.add(supply == use, name=f"{stream}_balance")
    gas_oil = f.gas_oil_to_diesel + f.gas_oil_to_fuel_oil + f.gas_oil_to_treater
    m.add(lighter * d.GAS_OIL_YIELD == gas_oil, name="gas_oil_balance")
    m.add(residue == f.residue, name="residue_balance")


def _units(m: Model, f: Flows, crude_run: Expression) -> None:
    treated = f.cracked_to[TREATER] + f.gas_oil_to_treater.sum()
    m.add(f.treated_gas_oil == d.TREATER_YIELD * f.gas_oil_to_treater, name="gas_oil_treating")
    m.add(f.treated_cracked == d.CRACKED_TREATER_YIELD * f.cracked_to[TREATER], name="cracked_treating")
    m.add(f.feed[d.REFORMING].sum() <= d.REFORMER_CAPACITY, name="reformer_capacity")
    m.add(f.feed[d.CRACKING].sum() <= d.CRACKER_CAPACITY, name="cracker_capacity")
    m.add(treated <= d.TREATER_CAPACITY, name="treater_capacity")
    fuel = d.BASE_FUEL + d.STILL_FUEL * crude_run + d.TREATER_FUEL * treated + f.feed @ d.MODE_FUEL
    m.add(f.burn @ d.HEAT_VALUE >= fuel, name="own_fuel")


def _pool(m: Model, name: str, inflow: Expression, outflow: Expression, most: float, rlt: bool) -> Expression:
    """Mix the inflows; return the (inflows, outflows) amounts. The model has no other nonlinear terms."""
    share = m.recourse(f"{name}_share", shape=inflow.shape, lb=0, ub=1)
    path = m.recourse(f"{name}_path", shape=inflow.shape + outflow.shape, lb=0, ub=most)
    m.add(path == share[:, None] * outflow, name=f"{name}_mixing")
    m.add(share.sum() == 1, name=f"{name}_whole")
    m.add(path.sum(axis=1) == inflow, name=f"{name}_inflow")
    if rlt:
        m.add(path.sum(axis=0) == outflow, name=f"{name}_rlt")
    return path


def _petrol(m: Model, f: Flows, lpg: Expression) -> Expression:
    """Hold both grades to their specifications; return their masses. `lpg` is (origins, grades)."""
    volume = m.recourse("petrol_volume", shape=2, lb=0, ub=d.STILL_CAPACITY / d.STOCK_DENSITY[0])
    stock = f.blend / d.STOCK_DENSITY
    quality = stock[:, 1:] @ d.STOCK_QUALITY + lpg.T / d.STOCK_DENSITY[0] @ d.LPG_QUALITY
    pressure, ron, mon = (quality[:, k] for k in range(3))
    m.add(volume == stock.sum(axis=1), name="petrol_volume")
    m.add(stock[:, 0] <= d.MAX_LPG_SHARE * volume, name="lpg_in_petrol")
    m.add(pressure >= d.MIN_PRESSURE * volume, name="min_pressure")
    m.add(pressure <= d.MAX_PRESSURE * volume, name="max_pressure")
    m.add(ron >= d.MIN_RON * volume, name="octane")
    m.add(ron - mon <= d.MAX_SENSITIVITY * volume, name="sensitivity")
    return f.blend.sum(axis=1)


def _diesel(m: Model, f: Flows, cracked: Expression, sulphur: Expression) -> Expression:
    """Limit the sulphur in diesel; return its mass."""
    content = (
        d.KEROSENE_SULPHUR * f.kerosene_to_diesel
        + (f.gas_oil_to_diesel + d.SULPHUR_AFTER_TREATING * f.treated_gas_oil) @ sulphur
        + (cracked[:, DIESEL] + d.SULPHUR_AFTER_TREATING * cracked[:, TREATER]) @ d.CRACKED_SULPHUR
    )
    rest = f.kerosene_to_diesel + f.treated_cracked + (f.gas_oil_to_diesel + f.treated_gas_oil).sum()
    # The published limit weighs untreated cracked gas oil by its paths through the pool.
    m.add(content <= d.MAX_DIESEL_SULPHUR * (rest + cracked[:, DIESEL].sum()), name="diesel_sulphur")
    return rest + f.cracked_to[DIESEL]


def _fuel_oil(m: Model, f: Flows, cracked: Expression) -> Expression:
    """Keep the viscosity of fuel oil in range; return its mass."""
    volume = m.recourse("fuel_oil_volume", lb=0, ub=d.STILL_CAPACITY / d.GAS_OIL_DENSITY.min())
    residue = f.residue / d.RESIDUE_DENSITY
    gas_oil = f.gas_oil_to_fuel_oil / d.GAS_OIL_DENSITY
    viscosity = residue @ d.RESIDUE_VISCOSITY + gas_oil @ d.GAS_OIL_VISCOSITY
    viscosity = viscosity + cracked[:, FUEL_OIL] @ d.CRACKED_VISCOSITY / d.CRACKED_DENSITY
    blended = (residue + gas_oil).sum() + f.cracked_to[FUEL_OIL] / d.CRACKED_DENSITY
    m.add(volume == blended, name="fuel_oil_volume")
    m.add(viscosity >= d.MIN_VISCOSITY * volume, name="min_viscosity")
    m.add(viscosity <= d.MAX_VISCOSITY * volume, name="max_viscosity")
    return f.cracked_to[FUEL_OIL] + (f.residue + f.gas_oil_to_fuel_oil).sum()


def _treating_cost(sulphur: Any, density: Any) -> Any:
    return (109.0909 * sulphur + 365.4546) / 1000 * (0.85 / 0.159) / density
