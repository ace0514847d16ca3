"""A preset is a list of steps and a branching rule. Steps of one protocol run in the order given here."""

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.forest.steps.delegation import MilpSolver
from gossip_jax.forest.steps.diving import Diving
from gossip_jax.forest.steps.far_starts import FarStarts
from gossip_jax.forest.steps.host_nlp import HostNlp
from gossip_jax.forest.steps.interior_point import InteriorPoint
from gossip_jax.forest.steps.neighbours import Neighbours
from gossip_jax.forest.steps.nlp_diving import NlpDiving
from gossip_jax.forest.steps.node_points import NodePoints
from gossip_jax.forest.steps.reduced_space import ReducedSpace
from gossip_jax.forest.steps.successive_lp import SuccessiveLp
from gossip_jax.forest.steps.suspects import Suspects
from gossip_jax.forest.steps.tree_obbt import TreeObbt
from gossip_jax.forest.wide_steps import DeviceSearch
from gossip_jax.methods.benders.listed_master import Listing
from gossip_jax.methods.benders.steps.cut_skipping import CutSkipping
from gossip_jax.methods.benders.steps.dominance import Dominance
from gossip_jax.methods.benders.steps.lagrangian_cut import LagrangianCut
from gossip_jax.methods.benders.steps.neighbourhood_search import NeighbourhoodSearch
from gossip_jax.methods.benders.steps.obbt_x import EagerObbt, Obbt
from gossip_jax.methods.benders.steps.sampled_cuts import SampledCuts
from gossip_jax.methods.benders.steps.screening import Screening
from gossip_jax.methods.cuts.inexact import InexactDuals
from gossip_jax.methods.cuts.local_tangents import LocalTangents
from gossip_jax.methods.extensive.steps.outer_approximation import OuterApproximation
from gossip_jax.methods.extensive.steps.relax_and_fix import RelaxAndFix
from gossip_jax.methods.extensive.steps.whole_lp import WholeLp
from gossip_jax.methods.extensive.steps.whole_milp import WholeMilp
from gossip_jax.methods.lagrangian.column_pool import ManyColumns
from gossip_jax.methods.lagrangian.dispersion import Dispersion, PartingDispersion
from gossip_jax.methods.lagrangian.node_relaxation import NodeRelaxation, RootRelaxation
from gossip_jax.methods.lagrangian.pricing import Pricing
from gossip_jax.methods.lagrangian.steps.abt import Aggressive
from gossip_jax.methods.lagrangian.steps.fbbt import Fbbt
from gossip_jax.methods.lagrangian.steps.local_dual import LocalDual
from gossip_jax.methods.lagrangian.steps.own_designs import OwnDesigns
from gossip_jax.methods.lagrangian.steps.relaxed_point import RelaxedPoint
from gossip_jax.methods.primal.steps.descent import Descent
from gossip_jax.methods.primal.steps.initial_values import InitialValues
from gossip_jax.methods.primal.steps.open_design import OpenDesign
from gossip_jax.methods.primal.steps.polish import Polish
from gossip_jax.methods.primal.steps.sample_start import SampleStart
from gossip_jax.methods.primal.steps.two_stage_nlp import TwoStageNlp
from gossip_jax.methods.state.narrowing import CostCeilings
from gossip_jax.presolve.blocks.split import FindScenarios
from gossip_jax.presolve.coefficients import CoefficientTightening
from gossip_jax.presolve.digits import BinaryExpansions
from gossip_jax.presolve.factorings import Factorings
from gossip_jax.presolve.fractions import Fractions
from gossip_jax.presolve.growth import Growth
from gossip_jax.presolve.logarithms import Logarithms
from gossip_jax.presolve.nearness import NearScenarios
from gossip_jax.presolve.new_products import NewProducts
from gossip_jax.presolve.probing import Probing
from gossip_jax.presolve.ranges import Ranges
from gossip_jax.presolve.rlt import Rlt
from gossip_jax.presolve.tails import Tails
from gossip_jax.runtime.options import Options
from gossip_jax.runtime.schedule import Step

_COMMON: tuple[Step, ...] = (
    FindScenarios(),
    BinaryExpansions(),
    Rlt(),
    NearScenarios(),
    # in the scenarios' trees
    ReducedSpace(),
    DeviceSearch(),
    NodePoints(),
    Diving(),
    SuccessiveLp(),
    FarStarts(),
    Neighbours(),
    InteriorPoint(),
    HostNlp(),
    NlpDiving(),
    TreeObbt(),
    Suspects(),
    MilpSolver(),
    # on the extensive form
    RelaxAndFix(),
    WholeLp(),
    WholeMilp(),
    OuterApproximation(),
    # on the first stage
    Listing(),
    SampledCuts(),
    CutSkipping(),
    Dominance(),
    RootRelaxation(),
    CostCeilings(),
    Fbbt(),
    LocalDual(),
    OwnDesigns(),
    NodeRelaxation(),
    Aggressive(),
    RelaxedPoint(),
    InitialValues(),
    SampleStart(),
    Descent(),
    TwoStageNlp(),
    OpenDesign(),
    LocalTangents(),
    Polish(),
)
PRESOLVE: tuple[Step, ...] = (
    Ranges(),
    Fractions(),
    Growth(),
    Tails(),
    Probing(),
    CoefficientTightening(),
    Logarithms(),
    Factorings(),
    NewProducts(),
)
_PRESETS: dict[str, tuple[tuple[Step, ...], type[Dispersion]]] = {
    "default": (
        (
            *_COMMON,
            *PRESOLVE,
            Obbt(),
            NeighbourhoodSearch(),
            Screening(),
            LagrangianCut(),
            InexactDuals(),
            ManyColumns(),
            Pricing(),
        ),
        PartingDispersion,
    ),
    "thesis": ((*_COMMON, EagerObbt(share=np.inf)), Dispersion),
}
# The steps that an option turns off, when it is false or zero.
_SWITCHES: dict[str, tuple[type[Step], ...]] = {
    "rlt": (Rlt,),
    "tightening": (Obbt, CostCeilings),
    "benders": (RootRelaxation, NodeRelaxation, CutSkipping, Dominance, LocalDual),
    "fbbt_rounds": (Fbbt,),
    "abt_rounds": (Aggressive,),
}

STEP_NAMES = tuple(dict.fromkeys(step.name for steps, _ in _PRESETS.values() for step in steps))


def chosen_steps(options: Options) -> list[Step]:
    for name in options.off:
        if name not in STEP_NAMES:
            raise OptionError(f"off names no step {name!r}; the steps are {', '.join(sorted(STEP_NAMES))}")
    off = {
        *options.off,
        *(kind.name for option, kinds in _SWITCHES.items() for kind in kinds if not getattr(options, option)),
    }
    if options.space == "full":
        off.add(ReducedSpace.name)
    tuned = {
        ReducedSpace.name: ReducedSpace(forced=options.space == "reduced"),
        HostNlp.name: HostNlp(ipopt=options.ipopt),
        Fbbt.name: Fbbt(rounds=options.fbbt_rounds),
        Aggressive.name: Aggressive(rounds=options.abt_rounds),
    }
    return [tuned.get(step.name, step) for step in _PRESETS[options.preset][0] if step.name not in off]


def branching_rule(options: Options) -> Dispersion:
    return _PRESETS[options.preset][1](options.widest_every, options.branch_weight)
