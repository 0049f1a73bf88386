"""The effect of dose switching in switchers, by transporting the low-dose arm of a fixed-dose trial.

    data = doseswitch.from_adam(folder, dose_changes=...)       # or a file, a frame, or a list of them
    result = doseswitch.analyze(data, request)                  # in this process
    result = doseswitch.Client(url, key).analyze(data, request) # on a service

Each name is loaded when it is first used, so that the import is instant.
"""

from importlib import import_module

TYPE_CHECKING = False  # importing `typing` for it would double the time
if TYPE_CHECKING:
    from doseswitch.errors import RefusalError, SetupError, UnreachableError
    from doseswitch.library.adam import from_adam
    from doseswitch.library.client import Client
    from doseswitch.library.dataset import Dataset
    from doseswitch.library.deriving import derive
    from doseswitch.library.local import analyze, simulate

    __version__: str

__all__ = [
    "Client",
    "Dataset",
    "RefusalError",
    "SetupError",
    "UnreachableError",
    "analyze",
    "derive",
    "from_adam",
    "simulate",
]
_HOMES = {
    "analyze": "library.local",
    "simulate": "library.local",
    "derive": "library.deriving",
    "from_adam": "library.adam",
    "Dataset": "library.dataset",
    "Client": "library.client",
    "RefusalError": "errors",
    "SetupError": "errors",
    "UnreachableError": "errors",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        value = import_module("importlib.metadata").version(__name__)
    elif name in _HOMES:
        value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
