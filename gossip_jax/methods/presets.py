"""The steps of each preset. Those of one site run in the order given here."""

from dataclasses import replace
from typing import Any

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.forest.steps.best_tangents import BestTangents
from gossip_jax.forest.steps.delegation import MilpSolver, ScipSolver
from gossip_jax.forest.steps.diving import Diving
from gossip_jax.forest.steps.far_starts import FarStarts
from gossip_jax.forest.steps.gomory import GomoryCuts
from gossip_jax.forest.steps.host_nlp import HostNlp
from gossip_jax.forest.steps.interior_point import InteriorPoint, InteriorPointPolish
from gossip_jax.forest.steps.neighbours import Neighbours
from gossip_jax.forest.steps.nlp_diving import NlpDiving
from gossip_jax.forest.steps.node_points import NodePoints
from gossip_jax.forest.steps.reduced_space import ReducedSpace
from gossip_jax.forest.steps.slp import SuccessiveLp, SuccessiveLpPolish
from gossip_jax.forest.steps.strong_branching import StartAgain, StrongBranching
from gossip_jax.forest.steps.sub_problems import SubProblems
from gossip_jax.forest.steps.suspects import Suspects
from gossip_jax.forest.steps.tree_obbt import TreeObbt
from gossip_jax.methods.averse.steps.tail_weights import TailWeights
from gossip_jax.methods.benders.steps.dominance import Dominance
from gossip_jax.methods.benders.steps.independent_parts import IndependentParts
from gossip_jax.methods.benders.steps.lagrangian_cut import LagrangianCut
from gossip_jax.methods.benders.steps.listing import Listing
from gossip_jax.methods.benders.steps.neighbourhood_search import NeighbourhoodSearch
from gossip_jax.methods.benders.steps.obbt_x import EagerObbt, Obbt
from gossip_jax.methods.benders.steps.root_cuts import RootCuts
from gossip_jax.methods.benders.steps.screening import Screening
from gossip_jax.methods.coordination.steps.strong_branching import SampledStrongBranching
from gossip_jax.methods.extensive.steps.outer_approximation import OuterApproximation
from gossip_jax.methods.extensive.steps.random_costs import RandomCosts
from gossip_jax.methods.extensive.steps.whole_lp import WholeLp
from gossip_jax.methods.extensive.steps.whole_milp import WholeMilp
from gossip_jax.methods.lagrangian.steps.abt import Aggressive
from gossip_jax.methods.lagrangian.steps.chain_search import ChainSearch
from gossip_jax.methods.lagrangian.steps.fbbt import Fbbt
from gossip_jax.methods.lagrangian.steps.local_dual import LocalDual
from gossip_jax.methods.lagrangian.steps.node_obbt import NodeObbt
from gossip_jax.methods.lagrangian.steps.relaxed_point import RelaxedPoint
from gossip_jax.methods.primal.steps.first_minimum import FirstMinimum
from gossip_jax.methods.primal.steps.initial_values import InitialValues
from gossip_jax.methods.primal.steps.open_design import OpenDesign
from gossip_jax.methods.primal.steps.polish import Polish
from gossip_jax.methods.primal.steps.sample_design import SampleDesign
from gossip_jax.methods.primal.steps.sample_start import SampleStart
from gossip_jax.methods.primal.steps.two_stage_nlp import TwoStageNlp
from gossip_jax.methods.sweeps.steps.chords import Chords
from gossip_jax.presolve.angles import OppositeAngles
from gossip_jax.presolve.big_m import CoefficientTightening
from gossip_jax.presolve.blocks.split import FindScenarios
from gossip_jax.presolve.cuts.odd_cycles import OddCycles
from gossip_jax.presolve.cuts.perspectives import Perspectives
from gossip_jax.presolve.cuts.semidefinite import SemidefiniteCuts
from gossip_jax.presolve.cuts.shared_gomory import SharedGomoryCuts
from gossip_jax.presolve.digits import BinaryExpansions
from gossip_jax.presolve.factorings import Factorings
from gossip_jax.presolve.fractions import Fractions
from gossip_jax.presolve.growth import Growth
from gossip_jax.presolve.logarithms import Logarithms
from gossip_jax.presolve.nearness import NearScenarios
from gossip_jax.presolve.new_products import NewProducts
from gossip_jax.presolve.open_ranges.common_factors import CommonFactors
from gossip_jax.presolve.open_ranges.decay import Decay
from gossip_jax.presolve.open_ranges.kinks import Kinks
from gossip_jax.presolve.open_ranges.periods import Periods
from gossip_jax.presolve.open_ranges.runaways import Runaways
from gossip_jax.presolve.open_ranges.shares import Shares
from gossip_jax.presolve.open_ranges.squared_cones import SquaredCones
from gossip_jax.presolve.probing import Probing
from gossip_jax.presolve.ranges import Ranges
from gossip_jax.presolve.rlt import Rlt
from gossip_jax.presolve.switched_ratios import SwitchedRatios
from gossip_jax.presolve.tails import Tails
from gossip_jax.runtime import Options, Step

_OPEN_TERMS: tuple[Step, ...] = (Kinks(), Shares(), Decay())  # decay's looser bounds would hide ratios
_OPEN_RANGES: tuple[Step, ...] = (Growth(), Tails(), Runaways(), SquaredCones(), CommonFactors())
PRESOLVE: tuple[Step, ...] = (
    Ranges(),
    *_OPEN_TERMS,
    Fractions(),
    SwitchedRatios(),
    OppositeAngles(),
    *_OPEN_RANGES,
    Probing(),
    CoefficientTightening(),
    Logarithms(),
    Factorings(),
    NewProducts(),
    OddCycles(),
    Perspectives(),
    SemidefiniteCuts(),
    SharedGomoryCuts(),
)
_COMMON: tuple[Step, ...] = (
    # before the search
    Chords(),
    TailWeights(),
    FindScenarios(),
    BinaryExpansions(),
    Periods(),
    NearScenarios(),
    Rlt(),
    # in the scenarios' trees
    ReducedSpace(),
    NodePoints(),
    Diving(),
    SuccessiveLp(),
    SuccessiveLpPolish(),
    FarStarts(),
    Neighbours(),
    InteriorPoint(),
    InteriorPointPolish(),
    HostNlp(),
    NlpDiving(),
    TreeObbt(),
    BestTangents(),
    GomoryCuts(),
    StartAgain(),
    StrongBranching(),
    ScipSolver(),
    MilpSolver(),
    Suspects(),
    SubProblems(),
    RandomCosts(),
    # on the extensive form
    WholeLp(),
    WholeMilp(),
    OuterApproximation(),
    # on the first stage
    Listing(),
    IndependentParts(),
    Dominance(),
    RootCuts(),
    SampledStrongBranching(),
    ChainSearch(),
    Fbbt(),
    LocalDual(),
    Aggressive(),
    NodeObbt(),
    RelaxedPoint(),
    InitialValues(),
    SampleStart(),
    FirstMinimum(),
    SampleDesign(),
    TwoStageNlp(),
    OpenDesign(),
    Polish(),
)
_PRESETS: dict[str, tuple[Step, ...]] = {
    "default": (*_COMMON, *PRESOLVE, Obbt(), NeighbourhoodSearch(), Screening(), LagrangianCut()),
    "thesis": (
        *_COMMON,
        Ranges(only_if_open=True),
        *_OPEN_TERMS,
        *_OPEN_RANGES,
        EagerObbt(share=np.inf),
    ),
}
STEP_NAMES = tuple(dict.fromkeys(step.name for steps in _PRESETS.values() for step in steps))


def chosen_steps(options: Options) -> list[Step]:
    for name in options.off:
        if name not in STEP_NAMES:
            raise OptionError(f"off names no step {name!r}; the steps are {', '.join(sorted(STEP_NAMES))}")
    wanted: dict[type[Step], object] = {
        Rlt: options.rlt,
        **dict.fromkeys((ReducedSpace, ChainSearch), options.space != "full"),
        ScipSolver: options.subsolver == "scip",
        MilpSolver: options.subsolver != "scip",
        Fbbt: options.fbbt_rounds,
        Aggressive: options.abt_rounds,
        **dict.fromkeys((Obbt, EagerObbt, NodeObbt), options.tightening),
        **dict.fromkeys((RootCuts, Dominance, LocalDual), options.benders),
    }
    settings: dict[type[Step], dict[str, Any]] = {
        ReducedSpace: {"forced": options.space == "reduced"},
        HostNlp: {"ipopt": options.ipopt},
        Fbbt: {"rounds": options.fbbt_rounds},
        Aggressive: {"rounds": options.abt_rounds},
    }
    return [
        replace(step, **settings.get(type(step), {}))
        for step in _PRESETS[options.preset]
        if step.name not in options.off and wanted.get(type(step), True)
    ]
