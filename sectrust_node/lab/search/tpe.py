"""The search's sampler, from the optional Optuna: a tree-structured Parzen estimator."""

from collections.abc import Sequence

import optuna

from sectrust_node.common.data import Data

RANDOM_TRIALS = 50  # before it follows its results; most of these are the search's own


class TpeSampler:
    name = "Optuna's TPE"

    def __init__(self, seed: int) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=seed)
        self._study = optuna.create_study(sampler=sampler)

    def ask(self, fixed: Data) -> "_Trial":
        if fixed:
            self._study.enqueue_trial(fixed)
        return _Trial(self._study)


class _Trial:
    def __init__(self, study: optuna.Study) -> None:
        self._study, self._trial = study, study.ask()

    @property
    def choices(self) -> Data:
        return self._trial.params

    def number(self, name: str) -> float:
        return self._trial.suggest_float(name, 0, 1)

    def choice(self, name: str, values: Sequence[str]) -> str:
        return self._trial.suggest_categorical(name, values)

    def tell(self, score: float) -> None:
        self._study.tell(self._trial, score)
