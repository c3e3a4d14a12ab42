"""What the estimator, the planner and the verifier are written against. Chips z are rows: (n, d)."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from core.arrays import Array, Mask
from core.surrogates.extent import Extent
from core.surrogates.models import Model, Prediction

if TYPE_CHECKING:
    from core.events.margin import Margin


class Event(Prediction):
    """Something that may happen to a chip, such as breaking a limit.

    As a `Prediction` it is a limit state: a continuous function that is positive where the event happens, in about
    standard deviations. On the simulator, some runs of the chip decide it.
    """

    @abstractmethod
    def runs(self, z: Array) -> tuple[Array, Array]:
        """The k runs that decide it for each chip, as the models' z (n, k, D), and the limit state at each (n, k)."""

    @abstractmethod
    def outcome(self, values: Array, crashed: Mask) -> Mask:
        """Whether each chip counts as having the event after each of its runs: (n, k, outputs) → (n, k).

        values: the simulated ones, NaN where there is none. After all of a chip's runs the outcome is the truth.
        """

    @property
    @abstractmethod
    def modes(self) -> tuple["Event", ...]:
        """The ways to fail that the models can tell of. Each is sampled by itself, and the event is any of them."""

    @property
    @abstractmethod
    def margins(self) -> tuple["Margin", ...]:
        """Those that it is made of. Each judges one run, at the models' whole z."""

    @property
    @abstractmethod
    def microseconds(self) -> float:
        """Roughly what one value costs."""

    @property
    def models(self) -> tuple[Model, ...]:
        return tuple(margin.quantity.model for margin in self.margins if margin.quantity.model)

    @property
    def extents(self) -> list[Extent]:
        """Where the runs lie that its models rest on."""
        return [margin.quantity.extent for margin in self.margins if margin.quantity.extent]

    @property
    def has_jump(self) -> bool:
        return not all(model.is_continuous for model in self.models)
