"""Sealing stored fields, so that damage shows when they are read."""

import hashlib
from typing import Any

import numpy as np


def _digest(fields: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for name, value in sorted(fields.items()):
        kind = "<c16" if np.iscomplexobj(value) else "<f8"
        digest.update(name.encode())
        digest.update(
            value.encode() if isinstance(value, str) else np.asarray(value, kind, "C").data
        )
    return digest.hexdigest()


def seal(fields: dict[str, Any]) -> dict[str, Any]:
    """The values must be strings, None, or numbers and arrays of them."""
    return {"fields": fields, "digest": _digest(fields)}


def unseal(sealed: dict[str, Any]) -> dict[str, Any]:
    if _digest(sealed["fields"]) != sealed["digest"]:
        raise ValueError("its contents do not match its digest")
    return dict(sealed["fields"])
