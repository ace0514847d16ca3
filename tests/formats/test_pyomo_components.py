"""Every kind of Pyomo component is understood, or is refused by name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr import ProductExpression
from pyomo.util.subsystems import create_subsystem_block

import gossip_jax as gj


@declare_custom_block(name="Vessel", new_ctype=True)
class VesselData(BlockData):
    pass


class Harmonic(ProductExpression):
    def _apply_operation(self, result):
        return 1 / sum(1 / operand for operand in result)


def base():
    """Alone, the optimum is -11 at x = 5, y = 3."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 3))
    m.cost = pyo.Objective(expr=-m.x - 2 * m.y)
    return m


def optimum(m):
    result = gj.solve(gj.from_pyomo(m), rel_gap=1e-6, abs_gap=1e-6, time_limit=60)
    assert result.status == "optimal"
    return result.objective


def suffix(m, name, entries, direction=pyo.Suffix.EXPORT):
    m.add_component(name, pyo.Suffix(direction=direction))
    m.component(name).update(entries)


def arc(m):
    m.source, m.sink = network.Port(initialize={"f": m.x}), network.Port(initialize={"f": m.y})
    m.link = network.Arc(source=m.source, destination=m.sink)


def complementarity(m):
    m.pair = mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.y >= 0))


def disjunction(m):
    m.either = gdp.Disjunction(expr=[[m.x <= 1], [m.y <= 0]])


def logic(m):
    m.on = pyo.BooleanVar()
    m.must = pyo.LogicalConstraint(expr=pyo.lnot(m.on))


def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t, bounds=(0, 9))
    m.rate = dae.DerivativeVar(m.level)


def integral(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.x)


def piecewise_function(m):
    m.curve = PiecewiseLinearFunction(points=[0, 2, 5], function=lambda x: x**2)
    m.cap = pyo.Constraint(expr=m.curve(m.x) <= 11)


def vessel(m):
    m.tank = Vessel()  # noqa: F821
    m.tank.level = pyo.Var(bounds=(0, 1))
    m.tank.cap = pyo.Constraint(expr=m.x <= m.tank.level)


def then(build, transformation):
    return lambda m: (build(m), pyo.TransformationFactory(transformation).apply_to(m))


TRANSFORMED = [
    (arc, "Arc link", "network.expand_arcs", -9),
    (complementarity, "Complementarity pair", "mpec.simple_nonlinear", -6),
    (disjunction, "Disjunction either", "gdp.bigm", -7),
    (derivative, "DerivativeVar rate", "dae.collocation", -11),
    (integral, "Integral area", "dae.collocation", -11),
    (piecewise_function, "PiecewiseLinearFunction curve", "contrib.piecewise.convex_combination", -9),
]


@pytest.mark.parametrize(("build", "name", "transformation", "right"), TRANSFORMED)
def test_a_refusal_names_a_transformation_that_works(build, name, transformation, right):
    build(m := base())
    with pytest.raises(gj.ModelError, match=f"{name}.*{transformation}"):
        gj.from_pyomo(m)
    pyo.TransformationFactory(transformation).apply_to(m)
    assert optimum(m) == pytest.approx(right, abs=1e-4)


REFUSED = {
    "LogicalConstraint must .*logical_to_linear": logic,
    "Vessel tank .*reclassify_component_type": vessel,
    "pair was only marked": then(complementarity, "mpec.nl"),
    "Complementarity pair was": then(complementarity, "mpec.standard_form"),
    "Suffix relax": lambda m: suffix(m, "relax", [(m.x, 1)]),
    "sosno -1 has equal": lambda m: (
        m.add_component("z", pyo.Var()),
        suffix(m, "sosno", [(m.x, -1), (m.y, -1), (m.z, -1)]),
    ),
    "domain of variable x": lambda m: setattr(m.x, "domain", pyo.RangeSet(0, 4, 2)),
    "x is fixed at 7, outside": lambda m: m.x.fix(7, skip_validation=True),
    "unsupported function Harmonic": lambda m: m.cost.set_value(Harmonic((m.x, m.y))),
    "is deactivated": lambda m: m.deactivate(),
    "2 active objectives": lambda m: m.add_component("other", pyo.Objective(expr=m.x)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    REFUSED[message](m := base())
    with pytest.raises(gj.ModelError, match=message):
        gj.from_pyomo(m)


def reference(m):
    m.off = pyo.Block()
    m.off.cap = pyo.Constraint([1, 2], rule=lambda _, k: m.x <= k)
    m.on = pyo.Reference([m.off.cap[2]])
    m.off.deactivate()


def matrix(m):
    m.rows = MatrixConstraint([1.0, 1.0, 1.0], [0, 1, 1], [0, 2, 3], [None, 1.0], [4.0, 1.0], [m.x, m.y])


def piecewise(m):
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=[0, 1, 4, 5], f_rule=[0, 3, 0, 0], pw_constr_type="EQ")


def switched_off(m):
    vessel(m)
    m.tank.deactivate()
    m.cap = pyo.Constraint(expr=m.y <= m.tank.level)


def external_of_fixed(m):
    m.f = pyo.ExternalFunction(lambda x: 10 * x)
    m.x.fix(2)
    m.cost.set_value(m.f(m.x) - m.y)


UNDERSTOOD = [
    (reference, -8),
    (matrix, -5),
    (then(logic, "contrib.logical_to_disjunctive"), -11),
    (piecewise, -7),
    (switched_off, -7),
    (external_of_fixed, 17),
    (lambda m: (vessel(m), m.reclassify_component_type("tank", pyo.Block)), -7),
    (lambda m: suffix(m, "sosno", [(m.x, 2), (m.y, 2)]), -6),
    (lambda m: suffix(m, "sosno", [(m.x, 2), (m.y, 2)], pyo.Suffix.LOCAL), -11),
    (lambda m: suffix(m, "scaling_factor", [(m.x, 10)]), -11),
    (lambda m: m.cost.deactivate(), 0),
]


@pytest.mark.parametrize(("build", "right"), UNDERSTOOD)
def test_understood(build, right):
    build(m := base())
    assert optimum(m) == pytest.approx(right, abs=1e-4)


def test_an_unknown_suffix_is_named():
    suffix(m := base(), "colour", [(m.x, 1)])
    with pytest.warns(UserWarning, match="suffix colour"):
        gj.from_pyomo(m)


def test_an_sos2_is_ordered_by_its_weights():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.cost = pyo.Objective(expr=-4 * m.x[0] - 2 * m.x[1] - m.x[2])
    m.set = pyo.SOSConstraint(var=m.x, weights={0: 1, 1: 9, 2: 5}, sos=2)
    assert optimum(m) == pytest.approx(-5)


def test_a_block_uses_its_parents_variables():
    m = base()
    m.part = pyo.Block()
    m.part.x = pyo.Var(bounds=(0, 1))
    m.part.cost = pyo.Objective(expr=m.part.x - m.x - m.y)
    result = gj.solve(gj.from_pyomo(m.part))
    assert result.first_stage == {"x": 0, "parent.x": 5, "y": 3}
    gj.load_into_pyomo(result, m.part)
    assert (m.part.x.value, m.x.value, m.y.value) == (0, 5, 3)


def test_a_block_of_references():
    m = base()
    m.total = pyo.Constraint(expr=m.x + m.y == 7)
    part = create_subsystem_block([m.total], [m.x])
    part.cost = pyo.Objective(expr=m.x)
    assert optimum(part) == pytest.approx(4)


def test_scenario_blocks_share_their_parents_variable():
    m = base()
    m.case = pyo.Block([1, 2])
    for k, block in m.case.items():
        block.cost = pyo.Objective(expr=m.x)
        block.need = pyo.Constraint(expr=m.x >= 2 * k)
    blocks = list(m.case.values())
    assert gj.solve(gj.from_pyomo(blocks, first_stage=[m.x])).objective == pytest.approx(4)
    with pytest.raises(gj.ModelError, match="scenario 1: it shares variable x with scenario 0"):
        gj.from_pyomo(blocks, first_stage=[])


def test_initial_values_are_carried():
    models = [base(), base()]
    models[0].y.value, models[1].y.value, models[1].x.value = 1, 2, 4
    (group,) = gj.from_pyomo(models, first_stage=["x"]).groups
    np.testing.assert_array_equal(group.start, [[np.nan, 1], [4, 2]])
    assert gj.from_pyomo(base()).groups[0].start is None


def test_stage_hints():
    assert gj.from_pyomo(base()).stage_hint is None
    assert gj.from_pyomo(base(), first_stage="y").stage_hint == ("y",)
    for stage, hint in (1, ("x",)), (2, ("y",)):
        suffix(m := base(), "stage", [(m.x, stage)])
        assert gj.from_pyomo(m).stage_hint == hint
