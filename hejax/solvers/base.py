"""What a solver's set-up offers to the studies."""

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import equinox as eqx
from jax.sharding import Mesh
from jaxtyping import PyTree

from hejax.errors import Diagnostic, InputError, collected, within
from hejax.farfield.result import AbstractResult
from hejax.numerics.arguments import Checked, as_instance
from hejax.numerics.tracing import known
from hejax.physics.pulses import AbstractPulse, Footprint
from hejax.physics.vacuum import AbstractVacuum


def as_pulses(key: str, value: Any) -> tuple[AbstractPulse, ...]:
    pulses = value if isinstance(value, Sequence) else [value]
    return tuple(
        as_instance(f"pulse[{index}]", pulse, AbstractPulse, "hx.FocusedPulse(...)")
        for index, pulse in enumerate(pulses)
    )


class AbstractSetup(Checked):
    """Pulses in a vacuum, with all that a solver needs: the base of `Collision` and `Simulation`.

    A new solver declares the fields `pulses` and `vacuum`, and implements `evaluate`. That gives it
    `with_parameters`, `scan` and `average`, which run it point by point with ordinary numbers. If
    JAX can differentiate `evaluate`, `optimize` works too, and `check_convergence` needs `refine`.
    Everything else has a default, which suits a solver with no grid to choose.

    Attributes:
        runs_in_batches: Whether `scan` and `average` should compile `evaluate` once, and map it
            over many points with `jax.vmap`. Their counts then cannot warn. By default, False.
        is_adaptive: Whether `evaluate` chooses its own resolution for any values that are not
            traced, so that such runs need no `plan_for`. By default, False.
        run_with: What messages call the function that solves it.

    Example:
        ```python
        print(hx.signal_photons(collision.evaluate()))
        ```
    """

    runs_in_batches: ClassVar[bool] = False
    is_adaptive: ClassVar[bool] = False
    run_with: ClassVar[str] = "its evaluate()"

    if TYPE_CHECKING:  # as fields here, they would come first among a subclass's arguments

        @property
        def pulses(self) -> Sequence[AbstractPulse]: ...
        @property
        def vacuum(self) -> AbstractVacuum: ...

    @abc.abstractmethod
    def evaluate(self, **options: Any) -> AbstractResult:
        """Solve it, and return a result that holds the signal.

        It must read the pulses and the vacuum afresh at each call: a study changes their values
        without calling the constructor. The options are the keywords that the study itself does not
        know, such as `precision`.
        """

    def check(self) -> None:
        """Refuse values that cannot be run, also those set by `equinox.tree_at` or an optimiser."""
        with within("vacuum"):
            self.vacuum.check()
        for index, pulse in enumerate(known(self.pulses)):
            with within(f"pulse[{index}]"):
                pulse.check_finite()
                pulse.check()

    def diagnostics(self) -> list[Diagnostic]:
        """Reasons why it may not resolve its present values, found without solving it.

        It raises `InputError` if they cannot be run at all. `optimize` asks this where it ends. By
        default these are the warnings of the constructor, and of `plan_for` when that only checks.
        """
        with collected() as found:
            self.replace()
            if not self.is_adaptive:
                self.plan_for([self], False, None, 2)
        return found

    def plan_for(
        self, variants: Sequence[Self], fit: bool | None, tolerance: float | None, multiple: int
    ) -> Self:
        """The same set-up, with a grid or array shapes that suit the values of every variant.

        A study calls this once for its whole range, so that no evaluation recompiles. By default it
        only checks the variants.

        Args:
            variants: Copies of the set-up whose values span the study's range.
            fit: True plans afresh, and False only checks. None plans if the set-up was automatic.
            tolerance: The relative error allowed to a count. None keeps the set-up's own.
            multiple: A factor of every count of grid points.
        """
        for variant in variants:
            variant.check()
        return self

    def plan_for_means(
        self,
        groups: Sequence[Sequence[Self]],
        fit: bool | None,
        tolerance: float | None,
        multiple: int,
    ) -> Self:
        """`plan_for` variants that are averaged in groups, so that the faint ones matter little."""
        return self.plan_for([each for group in groups for each in group], fit, tolerance, multiple)

    def refine(self, factor: float, multiple: int) -> Self:
        """The same set-up, solved at least `factor` times more finely. By default it refuses."""
        cause = f"a {type(self).__name__} does not say how to solve it more finely"
        raise InputError(
            "simulation", f"{cause}. Give its class a method refine(factor, multiple)."
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The points along each axis of its largest array. By default, it names none."""
        return ()

    @property
    def count_tolerance(self) -> float | None:
        """The relative error to which each count refines itself. By default, None: they do not."""
        return self.held_to

    @property
    def held_to(self) -> float | None:
        """The earlier name of `count_tolerance`, which a subclass may still override."""
        return None

    def edited_from(self, before: Self) -> Self:
        """What `with_parameters` returns, given the set-up `before` it changed some values.

        A solver may note that here, to warn when it runs if its grid no longer suits the values.
        """
        return self

    def recorded_method(self, options: dict[str, Any]) -> str | None:
        """For a checkpoint: the name of the method that `evaluate` takes, if it has a choice."""
        return None

    def options_to_resume(self, method: str | None, options: dict[str, Any]) -> dict[str, Any]:
        """The options that keep to a checkpoint's `recorded_method`, or to one that has none."""
        return options

    def multiple_for(self, mesh: Mesh | None) -> int:
        """The factor of every count of points with which it splits over a mesh."""
        return 2

    def set_apart(self, mesh: Mesh | None) -> tuple[PyTree, PyTree]:
        """The arrays that are split over a mesh, and the rest, for `equinox.combine`.

        A compiled program must take them as arguments: a constant would be whole on each device.
        """
        return eqx.partition(self, lambda _: False)

    def footprints(self) -> list[Footprint | None]:
        """Each pulse's Gaussian approximation, or None for a pulse that has none."""
        return [pulse.footprint() for pulse in self.pulses]


Setup = TypeVar("Setup", bound=AbstractSetup)
