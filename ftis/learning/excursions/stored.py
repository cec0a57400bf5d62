"""The network of excursions in a checkpoint, and in a stored biasing."""

import base64

import numpy as np

from ftis.learning.checkpoint import EXCURSION_WEIGHTS, Checkpoint
from ftis.learning.sessions import load_networks
from ftis.methods.excursions.network import WEIGHTS, Singles

_STORED = np.dtype("<f4")


def as_bytes(weights: Singles) -> bytes:
    return weights.astype(_STORED).tobytes()


def _from_bytes(content: bytes) -> Singles:
    if len(content) != WEIGHTS * _STORED.itemsize:
        raise ValueError(f"the network for excursions needs {WEIGHTS:,} weights")
    return np.frombuffer(content, _STORED).astype(np.float32)


def as_text(weights: Singles) -> str:
    return base64.b64encode(as_bytes(weights)).decode()


def from_text(text: str) -> Singles:
    return _from_bytes(base64.b64decode(text, validate=True))


def weights_in(checkpoint: Checkpoint) -> Singles:
    """The shipped ones if it has none."""
    checkpoint = checkpoint if EXCURSION_WEIGHTS in checkpoint.parts else load_networks(None).checkpoint
    try:
        return _from_bytes(checkpoint.part(EXCURSION_WEIGHTS))
    except ValueError as error:
        raise checkpoint.damaged(error) from None
