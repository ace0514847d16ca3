"""Pyomo scenario models, solved unchanged: size a blending tank before the crude's sulphur is known."""

import pyomo.environ as pyo

import gossip_jax as gj


def scenario(sulphur):
    m = pyo.ConcreteModel()
    m.tank = pyo.Var(bounds=(0, 100))
    m.sour = pyo.Var(bounds=(0, 100))
    m.sweet = pyo.Var(bounds=(0, 40))
    m.quality = pyo.Var(bounds=(0.5, 2))
    blend = m.sour + m.sweet
    m.fits = pyo.Constraint(expr=blend <= m.tank)
    m.mixing = pyo.Constraint(expr=m.quality * blend == sulphur * m.sour + 0.5 * m.sweet)
    profit = (16 - 2 * m.quality) * blend - 6 * m.sour - 12 * m.sweet - 12 * m.tank**0.6
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


models = {"low": scenario(2.5), "usual": scenario(3.0), "high": scenario(4.0)}
result = gj.solve(gj.from_pyomo(models, first_stage=["tank"], probabilities=[0.25, 0.5, 0.25]))
print(result)

gj.load_into_pyomo(result, models)
for name, m in models.items():
    print(f"{name}: blend {m.sour.value:.1f} sour with {m.sweet.value:.1f} sweet")
