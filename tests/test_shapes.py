"""The quick tier's check of array annotations would see a breach."""

import jax
import numpy as np
import pytest
from jaxtyping import TypeCheckError

from jaxflt.numerics.compiler import fused_maximum
from jaxflt.numerics.elementary import floored
from jaxflt.stars.layers import SampledLayer


@pytest.mark.parametrize(
    "call",
    [
        lambda: fused_maximum(np.ones((2, 2))),
        lambda: fused_maximum(np.arange(4)),
        lambda: jax.jit(lambda x: floored(x, 0.1))(np.ones(3)),
        lambda: SampledLayer(0.0, 1.0, np.ones(3), np.ones(3), np.ones(4)),
    ],
    ids=["rank", "type", "traced", "lengths"],
)
def test_a_wrong_array_is_refused(call):
    with pytest.raises(TypeCheckError):
        call()
