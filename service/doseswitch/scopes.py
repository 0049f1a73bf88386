"""What a key or a token may do."""

from typing import Literal, get_args

Scope = Literal["results", "submit", "data"]
SCOPES: tuple[Scope, ...] = get_args(Scope)
