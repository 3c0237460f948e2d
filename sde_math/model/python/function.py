"""A user's function of the state and the time, with the shapes of sdeint."""

import inspect
import math
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import sympy

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError, quoted
from sde_math.model.formulas import limits, unsupported
from sde_math.model.formulas.shapes import too_many
from sde_math.model.matrices import Diagonal, is_sparse
from sde_math.model.python.signature import Convention, convention_of

Point = tuple[Floats, np.float64]

_FIRST_TIMES = (0, 1, 0.5, 0.1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 2020, 1e4, -1)
_SPREADS = (1e-3, 0.1, 0.5, 1, 1, 3, 10, 100)  # how far the sample states lie from x0, in units of x0
_DELAYS = (0, 0.013, 0.37, 0.81, 1.9, 4.3, 17.0, 230.0, 5100.0)

ONE_THREAD = threading.RLock()
"""The lock for calls of a user's function. It may not be thread-safe, and threads would gain little in Python."""


class Raised(Exception):
    """Wraps an exception of the user's function, to distinguish it from errors in the arithmetic around the call."""


def is_function(value: object) -> bool:
    """Whether the value is a function, or a list of functions with one for each column."""
    value = value.entries if isinstance(value, Diagonal) else value
    parts = value if isinstance(value, list | tuple) else [value]
    return bool(parts) and all(callable(part) and not isinstance(part, sympy.Basic) for part in parts)


@dataclass(frozen=True, eq=False, repr=False)
class PythonFunction:
    field: str
    parts: tuple[Callable[..., Any], ...]
    """The function, or one for each column."""
    takes_scalar: bool
    start: Point
    """A point at which the function is known to have a value."""
    shape: tuple[int, ...]
    is_flat: bool = False
    """True for a diffusion of several variables that returns the shape (n,)."""
    obstacle: str = ""
    """The reason why the function cannot be traced."""
    is_repeatable: bool = True
    may_draw: bool = False
    """True if it can reach a random generator. Copies of that in other processes would give the same numbers."""
    is_final: bool = False
    """True if the function must not be traced again."""
    args: tuple[Any, ...] = ()
    conventions: tuple[Convention, ...] = ()
    """One for each part. A function that an earlier release pickled has none, and takes (x, t)."""
    is_diagonal: bool = False
    """True for a diffusion that returns only its diagonal. Its shape is (n,)."""
    stays_sparse: bool = False
    """True for a diffusion that returns a sparse matrix which is too large to be made an array."""
    is_deferred: bool = False
    """True if it has not been traced only because that would not pay."""
    most_operations: float | None = None
    """It is traced only up to this size. By default, that is the size up to which tracing pays."""

    @classmethod
    def missing(cls, field: str, shape: tuple[int, ...]) -> "PythonFunction":
        """Make a placeholder for a function that could not be saved in a file."""
        start = np.zeros(shape[0]), np.float64(0)
        function = cls(field, (_absent,), False, start, shape, obstacle="it is not in the file", is_final=True)
        return replace(function, stays_sparse=len(shape) == 2 and max(shape) > limits.DIMENSION)

    @classmethod
    def read(
        cls, given: Any, field: str, x0: Floats, args: tuple[Any, ...] | None = None, *, takes_scalar: bool
    ) -> "PythonFunction":
        """Check and wrap a function. One that is already wrapped keeps its args, unless new ones are given."""
        is_diagonal, most_operations = isinstance(given, Diagonal), None
        given = given.entries if is_diagonal else given
        if isinstance(given, cls):
            args = given.args if args is None else args
            is_diagonal, most_operations = is_diagonal or given.is_diagonal, given.most_operations
            given, takes_scalar = given.parts, given.takes_scalar and len(x0) == 1
        parts = tuple(given) if isinstance(given, list | tuple) else (given,)
        if (field == "drift" or is_diagonal) and len(parts) > 1:
            raise SDEMathError(f"{field}: is a list of functions. Give one function, which returns all its entries.")
        conventions = tuple(convention_of(part, len(args or ()), field) for part in parts)
        function = cls(field, parts, takes_scalar, (x0, np.float64(0)), (), args=args or (), conventions=conventions)
        time, value = function._first_value()
        value = np.full(len(x0), value) if is_diagonal and np.isscalar(value) else value
        shape = _shape_of(value, field, len(x0), len(parts), is_vector=field == "drift" or is_diagonal)
        return replace(
            function,
            start=(x0, time),
            shape=shape,
            is_flat=len(shape) == 2 and np.ndim(value) == 1 and len(x0) > 1,
            is_diagonal=is_diagonal,
            stays_sparse=is_sparse(value) and len(shape) == 2 and max(shape) > limits.DIMENSION,
            most_operations=most_operations,
        )

    @cached_property
    def _calls(self) -> Sequence[Callable[[Any, Any], Any]]:
        return [one.adapted(part, self.args) for one, part in zip(self.conventions, self.parts)] or self.parts

    @property
    def objects(self) -> tuple[Any, ...]:
        return *self.parts, *self.args

    def guessed_time(self) -> str:
        """Name the parameter that gets the time although it is not called t, if the values depend on it."""
        if not (names := [one.guessed_time for one in self.conventions if one.guessed_time]):
            return ""
        points = list(self.points(len(_DELAYS)))[1:]
        early = [(x, self.start[1]) for x, _ in points]
        return "" if agree(values_at(self, points), values_at(self, early)) else names[0]

    def _first_value(self) -> tuple[np.float64, Any]:
        """Find a time at which the function works. t0 is not known yet, and an interpolant may be undefined at 0."""
        errors = []
        for time in map(np.float64, _FIRST_TIMES):
            try:
                with np.errstate(all="ignore"):
                    return time, self.returned(self.start[0], time)
            except Exception as error:
                errors.append(error)
        errors[0].add_note(f"The {self.field} was called with x0 and t = 0. It failed at other times too.")
        raise errors[0]

    def returned(self, x: Any, t: Any) -> Any:
        """Return the raw result, or a list of them by column. Each call gets a copy of x, which it may change."""
        if len(self.parts) == 1:
            return self._calls[0](x[0] if self.takes_scalar and x.ndim == 1 else self._argument(x), t)
        columns = (part(self._argument(x), t) for part in self._calls)
        return [column.copy() if isinstance(column, np.ndarray) else column for column in columns]

    def _argument(self, x: Any) -> Any:
        return x.copy()[0] if self.takes_scalar else x.copy()

    def arranged(self, values: Any) -> Any:
        """Bring an array of what was `returned` for one state into `shape`."""
        if len(self.parts) > 1:
            return values.reshape(self.shape[::-1]).T
        if self.is_diagonal and not values.ndim:
            return np.full(self.shape, values)
        return values if values.shape == self.shape else values.reshape(self.shape)

    def __call__(self, x: Floats, t: Any) -> Floats:
        returned = self.returned(x, t)
        try:
            if is_sparse(returned) and self.stays_sparse and returned.shape == self.shape:
                return cast(Floats, returned.astype(float, casting="same_kind"))
            # This makes a copy, because the function may fill the same array again.
            values: Floats = returned.toarray() if is_sparse(returned) else np.array(returned)
            if values.shape == self.shape and values.dtype == np.float64 and len(self.parts) == 1:
                return values
            if values.ndim < 2 or len(self.parts) > 1 or 1 in self.shape or values.shape[0] == len(x):
                arranged: Floats = self.arranged(_real(values))
                return arranged
        except (TypeError, ValueError):
            pass
        raise SDEMathError(
            f"{self.field}: at t = {t:g} and x = {quoted(x, 80)[1:-1]}, the function returned {quoted(returned, 60)}. "
            f"It must always return real numbers, in the shape {self.shape}."
        )

    def on_floats(self) -> Callable[..., Sequence[float]]:
        """Make a fast function from (x…, t) to the flat values. For unusual results it raises a bare error."""
        shape, size, takes_scalar, number = self.shape, math.prod(self.shape), self.takes_scalar, np.float64
        function = self._calls[0]
        if len(self.parts) > 1:
            function, takes_scalar = self, False

        def flat(*point: float) -> Any:
            try:
                returned = function(number(point[0]) if takes_scalar else np.array(point[:-1]), number(point[-1]))
            except Exception as error:
                raise (Raised(error) if np.isfinite(point).all() else ValueError()) from None
            if size == 1 and isinstance(returned, float):
                return (float(returned),)
            values = np.asarray(returned)
            if values.shape != shape and (values.size != size or size not in shape):
                raise ValueError
            return (values if values.dtype.char == "d" else _real(values)).ravel().tolist()

        return flat

    def or_nan(self, x: Floats, t: Any) -> Floats:
        """Return NaN if the call fails. Use it at states that no path has reached, where that is not an error."""
        with suppress(Exception), np.errstate(all="ignore"):
            return self(x, t)
        return self.nans()

    def nans(self) -> Floats:
        """What stands for a value that the function does not have."""
        if not self.stays_sparse:
            return np.full(self.shape, np.nan)
        from scipy.sparse import csr_array

        rows = np.arange(self.shape[0])
        return cast(Floats, csr_array((rows * np.nan, (rows, 0 * rows)), self.shape))

    def points(self, count: int) -> Iterator[Point]:
        """Yield fixed sample points: the start, then points near and far, of both signs, and at various times."""
        (x0, t0), generator = self.start, np.random.default_rng(0)
        yield self.start
        for k in range(count - 1):
            size = np.where(x0 == 0, 1.0, np.abs(x0)) if k % 3 else np.maximum(np.abs(x0), 1.0)
            x = x0 + _SPREADS[k % len(_SPREADS)] * size * generator.standard_normal(len(x0))
            yield (x, x, np.abs(x), x, -x)[k % 5], t0 + _DELAYS[k % len(_DELAYS)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PythonFunction) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash((self.field, self.shape))

    @property
    def _identity(self) -> tuple[object, ...]:
        """Use ids, since an object's == may compare arrays. A bound method has a new id on each access, so use ==."""
        parts = [part if inspect.ismethod(part) else id(part) for part in self.parts]
        return self.field, parts, list(map(id, self.args)), self.takes_scalar, self.shape

    def __repr__(self) -> str:
        names = ", ".join(getattr(part, "__name__", type(part).__name__) for part in self.parts)
        return f"diagonal(<Python function {names}>)" if self.is_diagonal else f"<Python function {names}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Use cloudpickle, which unlike pickle accepts lambdas and the functions of a script or notebook."""
        import cloudpickle

        try:
            return _unpickled, (cloudpickle.dumps({one.name: getattr(self, one.name) for one in fields(self)}),)
        except Exception as error:
            raise SDEMathError(
                f"{self.field}: the function cannot be pickled ({quoted(error, 120)[1:-1]}), so it can be neither "
                "stored nor sent to another process."
            ) from None


def _unpickled(data: bytes) -> PythonFunction:
    return PythonFunction(**pickle.loads(data))


def _absent(x: Any, t: Any) -> Any:
    raise SDEMathError("equation: its Python function is not in the file. Run the script that made the file.")


def _real(values: Any) -> Floats:
    """Convert strictly to floats. NumPy alone would turn None into NaN, parse text and drop imaginary parts."""
    if values.dtype == object:
        return np.array([float(entry) for entry in values.flat]).reshape(values.shape)
    real: Floats = values.astype(float, casting="same_kind", copy=False)
    return real


def _shape_of(value: Any, field: str, n: int, columns: int, *, is_vector: bool) -> tuple[int, ...]:
    wanted = f"({n},)" if is_vector or columns > 1 else f"({n}, m), with a column for each noise"
    try:
        is_complex = np.iscomplexobj(value)
        shape = np.shape(value) if is_complex or is_sparse(value) else _real(np.array(value)).shape
    except (TypeError, ValueError, RuntimeError):
        raise SDEMathError(
            f"{field}: the function returned {quoted(value, 60)}, but must return numbers in the shape {wanted}."
        ) from None
    if is_complex:
        raise SDEMathError(
            f"{field}: the function returned complex numbers. If they are real apart from rounding, return .real. "
            + unsupported.COMPLEX
        )
    shape = shape[1:] if columns > 1 else shape
    size = int(np.prod(shape))
    if is_vector or columns > 1:
        if size == n == max(shape, default=1):
            return (n,) if is_vector else (n, columns)
    elif (shape[:1] == (n,) and len(shape) <= 2) or (n == 1 and len(shape) < 2):
        if not 1 <= size // n <= limits.ARRAY_DIMENSION:
            raise too_many(field, size // n, "columns", limits.ARRAY_DIMENSION)
        return n, size // n
    hint = " Flatten it with .ravel()." * (size == n)
    hint += " To give each variable its own noise of this size, use sm.diagonal(g)." * (not shape and not is_vector)
    raise SDEMathError(f"{field}: the function returned the shape {shape}, but for this x0 must return {wanted}.{hint}")


def agree(first: Floats, second: Floats, floor: Floats | float = 0.0) -> bool:
    """Whether the values are equal up to rounding errors."""
    with np.errstate(all="ignore"):
        are_close = np.abs(first - second) <= 1e-8 * np.minimum(np.abs(first), np.abs(second)) + floor
        return bool(are_close.all() or (are_close | ~(np.isfinite(first) | np.isfinite(second))).all())


def as_rows(points: Iterable[Point]) -> Floats:
    return np.array([(*x, t) for x, t in points])


def values_at(function: PythonFunction, points: Sequence[Point]) -> Floats:
    """Evaluate the function, with the points on the last axis. The result is NaN where it has no value.

    A large sparse matrix is represented by the sums of its rows.
    """
    values = np.full((len(points), *function.shape[: 1 if function.stays_sparse else 2]), np.nan)
    with np.errstate(all="ignore"):
        for index, point in enumerate(points):
            try:  # noqa: SIM105  suppress costs as much as a small function
                values[index] = function(*point).sum(axis=1).ravel() if function.stays_sparse else function(*point)
            except Exception:
                pass
    return np.moveaxis(values, 0, -1)
