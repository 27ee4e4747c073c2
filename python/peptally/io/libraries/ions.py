"""Moved to `chem.fragments`."""

from peptally.chem.fragments import precursor_mz

__all__ = ["precursor_mz"]
