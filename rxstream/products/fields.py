"""Declares a stored field. The HDF5 writers and readers, the wire format and the reference page follow from it."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np


@dataclasses.dataclass(frozen=True)
class FieldSpec:
    """``dims`` names each axis; ``group`` is the HDF5 group, where the layout has several."""

    dtype: np.dtype
    dims: tuple[str, ...]
    unit: str
    meaning: str
    group: str
    #: A second type that is carried as it is, and not converted.
    other_dtype: str | None = None
    #: What each element reads as in data written before the field existed. None if the field must be there.
    default: Any = None

    def dtype_for(self, value: Any) -> np.dtype:
        if self.other_dtype is None:
            return self.dtype
        given = getattr(value, "dtype", self.dtype)
        return given if given.str == self.other_dtype else self.dtype

    def filled(self, sizes: Mapping[str, int]) -> np.ndarray:
        """The default, in the shape that these axis sizes give. An axis with no size given is empty."""
        return np.full([sizes.get(dim, 0) for dim in self.dims], self.default, self.dtype)


def stored(
    dtype: str, dims: str, unit: str, meaning: str, group: str = "data", other_dtype: str | None = None, **default: Any
) -> Any:
    """A dataclass field that is written to files and sent over the wire. ``dims`` is like ``"cell antenna"``.

    A new field needs a ``default`` or a ``default_factory``, so that older data stays readable. Where older data lacks
    an array that has a ``default_factory``, it reads as NaN, or as 0 if its type has no NaN.
    """
    blank = np.nan if np.dtype(dtype).kind in "fc" else 0
    fill = blank if "default_factory" in default else default.get("default")
    spec = FieldSpec(np.dtype(dtype), tuple(dims.split()), unit, meaning, group, other_dtype, fill)
    return dataclasses.field(metadata={"spec": spec}, **default)


@dataclasses.dataclass(frozen=True, eq=False)
class Product:
    """The base of a dataclass of ``stored`` fields. A field without dimensions is a Python number."""

    @classmethod
    @functools.cache
    def specs(cls) -> dict[str, FieldSpec]:
        """The declaration of each field, by name."""
        return {field.name: field.metadata["spec"] for field in dataclasses.fields(cls)}

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Every field as an array of its declared type."""
        specs = self.specs()
        return {name: np.asarray(value, specs[name].dtype_for(value), order="C") for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """The reverse of ``to_arrays``. A missing field gets its default, and unknown names are passed over.

        Raises ``ValueError`` for a missing field that has no default, or for shapes that disagree.
        """
        values: dict[str, Any] = {}
        sizes: dict[str, int] = {"iq": 2}
        for name, spec in cls.specs().items():
            if name not in arrays:
                if spec.default is None:
                    raise ValueError(f"{name} is missing")
                continue
            array = np.asarray(arrays[name])
            if array.dtype.kind == "c" and spec.dtype.kind != "c":
                array = array.real
            if array.ndim != len(spec.dims) or array.shape != tuple(map(sizes.setdefault, spec.dims, array.shape)):
                raise ValueError(f"{name} has the shape {array.shape}, which does not fit ({', '.join(spec.dims)})")
            array = array.astype(spec.dtype_for(array), copy=False)
            values[name] = array if spec.dims else array.item()
        if "baseline" in sizes and sizes["baseline"] != sizes["antenna"] * (sizes["antenna"] - 1) // 2:
            raise ValueError(f"{sizes['baseline']} baselines do not fit {sizes['antenna']} antennas")
        for name, spec in cls.specs().items():
            if name not in values:
                values[name] = spec.filled(sizes) if spec.dims else spec.filled(sizes).item()
        return cls(**values)
