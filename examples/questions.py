"""After a solve: score the decision on fresh scenarios, and value the model and perfect foresight."""

from plant import build

import gossip_jax as gj

model = build(scenarios=50)
result = gj.solve(model)
print(f"build {result.first_stage['built']} at an expected cost of {result.objective:.3f}")

fresh = gj.evaluate(build(scenarios=200, seed=1), result.first_stage)
print(
    f"on fresh scenarios it costs {fresh.objective:.3f}, and {fresh.scenario_objectives.max():.3f} at worst"
)

vss = gj.value_of_stochastic_solution(model, solution=result)
print(f"planning for the mean demand would cost {vss.lo:.3f} to {vss.hi:.3f} more")

evpi = gj.value_of_perfect_information(model, solution=result)
print(f"knowing the demand in advance would save {evpi.lo:.3f} to {evpi.hi:.3f}")
