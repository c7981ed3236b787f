"""Functions that are compiled once for each kind of argument, and then kept, in memory and on disk.

JAX's own cache on disk saves the compiling. But it must trace and lower a function to know what to look for,
which takes five times as long as loading the result. So a kernel is stored under the name of its function and
the types of its arguments.
"""

import contextlib
import functools
import inspect
import pickle
import secrets
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, cast

import equinox as eqx
import jax
from jax.experimental import serialize_executable
from jax.extend.core import get_opaque_trace_state
from jax.sharding import NamedSharding, PartitionSpec

from .announcements import announced
from .arrays import Tree
from .compiler import quick_to_compile

_MOST_KERNELS = 256  # in memory

with jax.core.eval_context():
    _NO_TRANSFORMATION = get_opaque_trace_state()


class Store(Protocol):
    """A place for kernels that outlasts the process. It adds the source and the hardware to each key."""

    def read(self, key: str) -> bytes | None: ...

    def write(self, key: str, contents: bytes) -> None: ...


stores: list[Store] = []  # the last one is used; `jaxflt.keep_kernels` adds one


def setting(name: str) -> Any:
    """One of JAX's settings. `jax.config.values` would copy them all."""
    return getattr(jax.config, name)


def is_eager() -> bool:
    """Whether values are computed at once, as they are outside `jit`, `grad` and `vmap`."""
    return get_opaque_trace_state() == _NO_TRANSFORMATION and not setting("jax_disable_jit")


def kernel(purpose: str, *, optimised: bool = True) -> Callable[[Tree], Tree]:
    """A decorator like `equinox.filter_jit`, which keeps what it compiles. See `Kernel`."""
    return lambda function: cast(Any, Kernel(cast(Callable, function), purpose, optimised=optimised))


class Kernel:
    """A compiled function. Arrays are its inputs, and any other leaf of an argument is a constant.

    Under a transformation it becomes part of the caller's program, as any function under `jit` does.

    Args:
        function: Its result must depend only on its arguments.
        purpose: What it computes, to complete "Compiling ...". A {} stands for the first model's class.
        in_place: The index of an argument whose memory the result may take over.
        optimised: False suits a function that runs once, in a millisecond.
    """

    def __init__(
        self, function: Callable, purpose: str, *, in_place: int | None = None, optimised: bool = True
    ) -> None:
        self.function, self.purpose, self.in_place, self.optimised = function, purpose, in_place, optimised
        self.inlined = eqx.filter_jit(function)
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if not is_eager():
            return self.inlined(*arguments, **keywords)
        leaves, structure = jax.tree.flatten((arguments, keywords))
        device = setting("jax_default_device")
        return _specialised(self, structure, tuple(map(_type_of, leaves)), device)(leaves)


def forget_kernels() -> None:
    """Free the memory of all kernels, as `jax.clear_caches` does for functions under `jit`."""
    _specialised.cache_clear()


def is_built_in(kind: type) -> bool:
    """Whether a class is jaxflt's own, or one of Python's containers."""
    return kind.__module__.partition(".")[0] in ("jaxflt", "builtins")


class _ArrayType(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any
    weak_type: bool
    sharding: Any  # None if the array may be moved to any device


class _Constant(NamedTuple):
    kind: type  # so that 1, 1.0 and True differ
    value: Any


def _type_of(leaf: Any) -> _ArrayType | _Constant:
    if isinstance(leaf, jax.Array):
        sharding = _simplest(leaf.sharding) if leaf.committed else None
        return _ArrayType(leaf.shape, leaf.dtype, leaf.weak_type, sharding)
    if eqx.is_array(leaf):
        return _ArrayType(leaf.shape, leaf.dtype, False, None)
    return _Constant(type(leaf), leaf)


@functools.cache
def _simplest(sharding: Any) -> Any:
    """On one device all shardings mean the same, and should not each compile a kernel."""
    is_trivial = isinstance(sharding, NamedSharding) and sharding.num_devices == 1
    return NamedSharding(sharding.mesh, PartitionSpec()) if is_trivial else sharding


class _Executable(NamedTuple):
    """Machine code that maps arrays to arrays, and the form of the result that those fill."""

    compiled: Any
    structure: Any
    constants: list[Any]  # the result's leaves, with None for each array

    def serialised(self) -> bytes:
        # A pytree is pickled by way of an example of it, since not every structure can be.
        example = self.structure.unflatten([0] * len(self.constants))
        return pickle.dumps((serialize_executable.serialize(self.compiled), example, self.constants))

    @classmethod
    def loaded(cls, contents: bytes, devices: Sequence[Any]) -> "_Executable":
        (code, inputs, outputs), example, constants = pickle.loads(contents)
        compiled = serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=devices)
        return cls(compiled, jax.tree.structure(example), constants)


class _Specialised:
    """A kernel for one type of arguments. The first thread to call it compiles it, and any others wait."""

    def __init__(self, kernel: Kernel, structure: Any, types: tuple, default_device: Any) -> None:
        self.kernel, self.structure, self.types = kernel, structure, types
        self.default_device = default_device
        self.inputs = [index for index, each in enumerate(types) if isinstance(each, _ArrayType)]
        self.executable: _Executable | None = None
        self.lock = threading.Lock()

    def __call__(self, leaves: list[Any]) -> Any:
        with self.lock:
            self.executable = self.executable or self._loaded_or_compiled()
        compiled, structure, constants = self.executable
        return structure.unflatten(_filled(constants, compiled(*(leaves[i] for i in self.inputs))))

    def _loaded_or_compiled(self) -> _Executable:
        if not (stores and setting("jax_enable_compilation_cache") and (key := self._key())):
            return self._compiled()
        store, shardings = stores[-1], filter(None, (self.types[i].sharding for i in self.inputs))
        devices = {device for sharding in shardings for device in sharding.device_set}
        # Whatever keeps a kernel from being loaded or stored costs only the time to compile it.
        if contents := store.read(key):
            with contextlib.suppress(Exception):
                ordered = sorted(devices, key=lambda device: device.id) or jax.local_devices()[:1]
                return _Executable.loaded(contents, ordered)
        # Code that comes from JAX's own cache is serialised without its functions, and fails when it is run.
        # No entry there has a new name.
        executable = self._compiled(suffix=f"_{secrets.token_hex(8)}")
        with contextlib.suppress(Exception):
            store.write(key, executable.serialised())
        return executable

    def _compiled(self, suffix: str = "") -> _Executable:
        kernel = self.kernel
        form: list[Any] = []  # of the result, known once it is traced
        constants = [each.value if isinstance(each, _Constant) else None for each in self.types]

        def flat(*arrays: Any) -> list[Any]:
            arguments, keywords = self.structure.unflatten(_filled(constants, arrays))
            leaves, structure = jax.tree.flatten(kernel.function(*arguments, **keywords))
            form[:] = structure, [None if eqx.is_array(leaf) else leaf for leaf in leaves]
            return list(filter(eqx.is_array, leaves))

        flat.__name__ = next(filter(inspect.isfunction, constants), kernel.function).__name__ + suffix
        numbered, _ = self.structure.unflatten(range(len(self.types)))
        given_up = [] if kernel.in_place is None else jax.tree.leaves(numbered[kernel.in_place])
        donated = [place for place, index in enumerate(self.inputs) if index in given_up]
        options = quick_to_compile() | ({} if kernel.optimised else {"xla_backend_optimization_level": 0})
        arrays = (jax.ShapeDtypeStruct(**self.types[index]._asdict()) for index in self.inputs)
        kinds = (type(argument).__name__ for argument in numbered if isinstance(argument, eqx.Module))
        with announced(f"Compiling {kernel.purpose.format(next(kinds, ''))}."):
            lowered = jax.jit(flat, donate_argnums=donated, compiler_options=options).lower(*arrays)
            return _Executable(lowered.compile(), *form)

    def _key(self) -> str | None:
        """The call in words, or None if it runs a user's code, since a store could not tell an edit of it."""
        constants = (each.value for each in self.types if isinstance(each, _Constant))
        names = [_name_of(value) for value in (self.kernel.function, *constants)]
        if None in names or self.default_device is not None or not _is_all_built_in(self.structure):
            return None
        arrays = [(index, *self.types[index]) for index in self.inputs]
        return f"{names} {self.kernel.in_place} {self.structure} {arrays}"


_specialised = functools.lru_cache(_MOST_KERNELS)(_Specialised)


def _filled(constants: Sequence[Any], arrays: Sequence[Any]) -> list[Any]:
    remaining = iter(arrays)
    return [next(remaining) if constant is None else constant for constant in constants]


def _name_of(value: Any) -> str | None:
    """Text that identifies a constant in every process, or None if it is not a number or jaxflt's code."""
    if type(value) in (bool, int, float, str):
        return repr(value)
    if inspect.ismethod(value):
        owner = _name_of(value.__self__)
        return owner and f"{owner}.{value.__name__}"
    if inspect.isfunction(value) or inspect.isclass(value):
        name = f"{value.__module__}.{value.__qualname__}"
        return name if name.startswith("jaxflt.") and "<" not in name else None
    return None


def _is_all_built_in(structure: Any) -> bool:
    kind, static = structure.node_data() or (tuple, None)
    own = is_built_in(kind) and " at 0x" not in repr(static)
    return own and all(map(_is_all_built_in, structure.children()))
