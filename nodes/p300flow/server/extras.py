"""Optional dependencies."""

from importlib.util import find_spec

from p300flow.catalogue import EXTRAS
from p300flow.server.errors import InputError


def require(extra: str, purpose: str) -> None:
    if missing := [module for module in EXTRAS[extra] if find_spec(module) is None]:
        raise InputError(
            f'{purpose} needs {" and ".join(missing)}: in p300flow\'s source folder, run pip install ".[{extra}]"'
        )
