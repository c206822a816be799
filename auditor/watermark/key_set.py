"""Keys of one data set that share a strength, and are tested together."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from cryptography.hazmat.primitives.ciphers import CipherContext
from scipy.sparse import csr_array

from auditor.watermark import keyed
from auditor.watermark.marks.layers.inverse import one_hot
from auditor.watermark.model import Model
from auditor.watermark.reference import Ints


class KeySet:
    """What depends on the keys alone is worked out once, for all tables."""

    def __init__(self, model: Model, secrets: Sequence[bytes], p_w: float) -> None:
        self.model, self.p_w, self.size = model, p_w, len(secrets)
        self.p = model.plan.layer_strength(p_w)
        self.pick_chance = model.plan.pick_chance(p_w)
        self._secrets = secrets
        self._subkeys: dict[str, list[bytes]] = {}
        self._encryptors: dict[str, list[CipherContext]] = {}

    def subkeys(self, purpose: str) -> list[bytes]:
        if purpose not in self._subkeys:
            self._subkeys[purpose] = [keyed.subkey(secret, purpose) for secret in self._secrets]
        return self._subkeys[purpose]

    def numbers(self, purpose: str, keys: Ints, blocks: bytes) -> keyed.Numbers:
        """Some keys by blocks: u under each key's subkey for `purpose`."""
        if purpose not in self._encryptors:
            self._encryptors[purpose] = [keyed.encryptor(keyed.subkey(secret, purpose)) for secret in self._secrets]
        encryptors = self._encryptors[purpose]
        return keyed.numbers_of(b"".join([encryptors[i].update(blocks) for i in keys.tolist()])).reshape(len(keys), -1)

    @cached_property
    def targets(self) -> list[Ints]:
        """For each layer, keys by marked x: h(x) as a place among the candidates."""
        return [
            grid.choose(
                np.array([keyed.keyed_numbers(key, grid.digests) for key in self.subkeys(f"layer/{i}")])
            ).astype(np.int32)
            for i, grid in enumerate(self.model.grids)
        ]

    @cached_property
    def chosen(self) -> list[csr_array]:
        """For each layer, keys by candidates, with a 1 at each target."""
        return [one_hot(t, len(g.candidates)) for t, g in zip(self.targets, self.model.grids, strict=True)]
