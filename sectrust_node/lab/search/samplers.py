"""What chooses the next attack to try: Optuna, or chance where that is not installed."""

from collections.abc import Sequence
from importlib.util import find_spec
from random import Random
from typing import Protocol

from sectrust_node.common.data import Data
from sectrust_node.lab.search.space import Dice

STEP = 0.1  # the standard deviation of a small change to a number


class Trial(Dice, Protocol):
    @property
    def choices(self) -> Data:
        """Those made so far, by name."""

    def tell(self, score: float) -> None:
        """Report how the model fared. The sampler seeks low scores."""


class Sampler(Protocol):
    name: str

    def ask(self, fixed: Data) -> Trial:
        """Begin a trial, in which the choices that `fixed` names are already made."""


def has_optuna() -> bool:
    return find_spec("optuna") is not None


def best_sampler(seed: int) -> Sampler:
    if not has_optuna():
        return RandomSampler(seed)
    from sectrust_node.lab.search.tpe import TpeSampler

    return TpeSampler(seed)


def mutated(choices: Data, rng: Random) -> Data:
    """Return the choices with one of them moved a little, or left to be made again."""
    name, changed = rng.choice(list(choices)), dict(choices)
    value = changed.pop(name)
    if isinstance(value, float) and value and rng.random() < 0.5:
        changed[name] = min(1.0, max(0.0, rng.gauss(value, STEP)))
    return changed


class RandomSampler:
    name = "random search"

    def __init__(self, seed: int) -> None:
        self._rng = Random(seed)

    def ask(self, fixed: Data) -> Trial:
        return _RandomTrial(self._rng, fixed)


class _RandomTrial:
    def __init__(self, rng: Random, fixed: Data) -> None:
        self._rng, self._fixed = rng, fixed
        self.choices: Data = {}

    def number(self, name: str) -> float:
        self.choices[name] = number = float(self._fixed.get(name, self._rng.random()))
        return number

    def choice(self, name: str, values: Sequence[str]) -> str:
        self.choices[name] = value = str(self._fixed.get(name, self._rng.choice(values)))
        return value

    def tell(self, score: float) -> None:
        """Chance learns nothing."""
