"""The model interface, and the only derivatives of the free energy."""

from .cold import ColdEoS, with_padded_rows
from .declarations import Declaration, Parametrised, built_in, declarations_of, faults, parameter
from .equilibria import beta_equilibrium, cold_nodes, cold_state, state_at_entropy, state_at_lepton_fraction
from .free_energy import (
    MICROSCOPIC,
    SELF_ENERGIES,
    Composition,
    Domain,
    Expansion,
    FreeEnergy,
    Status,
    status_of,
)
from .model import (
    QUARKS_SAMPLED_FROM,
    Constituents,
    FirstOrder,
    Hints,
    Model,
    Origin,
    QuarkModel,
    Transition,
    checked,
    cold_terms,
    completed_free_energy,
    summands,
)
from .parameters import SECTIONS, Slot, full_names, slots, with_parameters
from .parts import parts, with_parts
from .species import HYPERONS
from .states import State, state, state_at_point, state_from
