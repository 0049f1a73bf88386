"""Make a dataset from files or frames, with no service."""

from collections.abc import Iterable, Mapping
from typing import Any

from doseswitch.library.dataset import Dataset
from doseswitch.library.inputs import Data, Options, option_pairs
from doseswitch.library.sources import derivation_of, is_several, recipe_of


def derive(
    data: Data,
    steps: Iterable[Mapping[str, Any]] | Mapping[str, Any] = (),
    options: Options | None = None,
    *,
    name: str | None = None,
) -> Dataset:
    """Run derive steps, such as {"filter": "AGE < 75"}, on a file, a frame, a `Dataset` or a list to stack.

    The `dataset` of a join or an append is data of any of those kinds. `options` say how to read `data`, and `name` is
    what the report calls the result. With no steps, the data is only read. Raises RefusalError.
    """
    listed: Any = [steps] if isinstance(steps, Mapping) else list(steps) if is_several(steps) else steps
    if listed != [] or (name is not None and isinstance(data, Dataset)):
        return Dataset(derivation_of(recipe_of(data, options), listed, name))
    if name is not None:
        options = [*option_pairs(options), ("name", name)]
    return Dataset(recipe_of(data, options))
