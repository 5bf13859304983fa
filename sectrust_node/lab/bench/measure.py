"""One figure beside its baseline."""

import os
from collections.abc import Awaitable, Callable
from dataclasses import asdict, dataclass
from statistics import median


def plain_environment() -> dict[str, str]:
    """Return this process's environment, less the settings that would change a child peer."""
    return {name: text for name, text in os.environ.items() if not name.startswith("SECTRUST_")}


@dataclass(frozen=True)
class Effort:
    model: str
    quick: bool  # enough to show that it runs, not to quote

    def scaled(self, count: int) -> int:
        return max(1, count // 10) if self.quick else count


@dataclass(frozen=True)
class Measure:
    name: str
    unit: str
    product: float
    baseline: float
    target: float  # for the ratio
    more_is_better: bool = False

    @property
    def ratio(self) -> float:
        return self.product / self.baseline

    @property
    def met(self) -> bool:
        return self.ratio >= self.target if self.more_is_better else self.ratio <= self.target

    def as_data(self) -> dict[str, object]:
        """Return the measure for --json, whose key for the baseline is `floor`."""
        fields = asdict(self) | {"ratio": self.ratio, "met": self.met}
        return {"floor" if key == "baseline" else key: value for key, value in fields.items()}


Trial = Callable[[], Awaitable[float]]


async def alternate(product: Trial, baseline: Trial, effort: Effort) -> tuple[float, float]:
    """Return the median of each. They run in turn, so that a busy machine slows both alike."""
    pairs = [(await product(), await baseline()) for _ in range(1 + effort.scaled(15))]
    products, baselines = zip(*pairs[1:], strict=True)  # the first pair warms up
    return median(products), median(baselines)
