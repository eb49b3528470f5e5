"""A commented design for each common way to lock a squeezer."""

from importlib import resources

from opactrl._checks import choice
from opactrl._defaults import SCHEMES


def text(scheme: str) -> str:
    """The design file of one scheme."""
    name = f"{choice('scheme', scheme, SCHEMES)}.toml"
    return resources.files(__name__).joinpath(name).read_text("utf-8")
