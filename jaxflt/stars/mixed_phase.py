"""Cold stars of a Gibbs construction, in which pressure rises through a mixed phase."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..numerics.arrays import where
from ..numerics.roots import frozen
from .crust import with_crust
from .layers import Barotrope, Matter, SampledLayer, Samples
from .sampling import mixed_nodes, stable_barotrope, with_mixed_layer


def mixed_barotrope(nodes: Matter, quark_fraction: Samples, crust: SampledLayer | None = None) -> Barotrope:
    """The barotrope through a hybrid's cold nodes. Droplets that reach the lowest density take no crust."""
    eos = stable_barotrope(nodes)
    if crust is not None:
        bare = Barotrope((crust.within(high=crust.low), *eos.layers), eos.valid, crust_layers=1)
        eos = where(quark_fraction[0] > 0, bare, with_crust(eos, crust))
    eos = with_mixed_layer(eos, nodes.n_b, quark_fraction)
    return dataclasses.replace(eos, mixed_phase=_ends(*frozen((nodes.n_b, quark_fraction))))


def _ends(n_b: Samples, share: Samples) -> Float[Array, "2"]:
    """Both ends of the mixed phase, where each phase's baryons, extrapolated from inside, vanish."""
    onset, end = mixed_nodes(n_b, share)
    inside, deeper, outside = (jnp.stack([onset + i, end - 1 - i]) for i in (0, 1, -1))
    near, far = (n_b[nodes] * (share[nodes] - jnp.array([0.0, 1.0])) for nodes in (inside, deeper))
    step = near / (near - far)
    cell = jnp.sort(jnp.stack([n_b[inside], n_b[outside]]), axis=0)
    ends = jnp.clip(jnp.nan_to_num(n_b[inside] + step * (n_b[deeper] - n_b[inside])), *cell)
    ends = ends.at[0].set(jnp.where(share[0] > 0, 0.0, ends[0]))
    return jnp.where(jnp.stack([share[onset] > 0, share[end] >= 1]), ends, jnp.nan)
