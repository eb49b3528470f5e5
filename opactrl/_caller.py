"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings

from opactrl.errors import OpactrlWarning


def warn(*doubts: OpactrlWarning) -> None:
    """Issue each warning from the innermost caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("opactrl."):
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=level)
