"""Record the stages of an AI pipeline, anchor them on an EVM chain, and challenge them.

`stage` and `workflow` record functions, and `proxy` records a client's model calls. `sync` anchors the records.
`verify`, `challenge` and `audit` check them. `compare` tests whether one endpoint answers like another.
"""

import importlib
from typing import TYPE_CHECKING

from ._native import VERSION as __version__  # noqa: F401

if TYPE_CHECKING:
    from ._api import *
else:
    # The `reprove` command imports this package too, and starts faster without the rest of it.
    def __getattr__(name: str) -> object:
        if name == "__all__" or (not name.startswith("_") and name in __dir__()):
            value = globals()[name] = getattr(importlib.import_module("._api", __name__), name)
            return value
        raise AttributeError(f"module 'reprove' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return importlib.import_module("._api", __name__).__all__
