"""Runge–Kutta methods for diffrax that keep three copies of the state, however many stages."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree


@dataclasses.dataclass(frozen=True)
class Tableau:
    """Rows (keep, recall, push, gather). From y = y₀ and total = 0, each stage does

        k = step·f(y);  total += gather·k;  y = y₀ + keep·(y − y₀) + recall·total + push·k

    `nodes` overrides the times of the stages, for an f that does not depend on y.
    """

    order: int
    stages: tuple[tuple[float, float, float, float], ...]
    nodes: tuple[float, ...] | None = None

    def butcher(self) -> tuple[Float[np.ndarray, "s s"], Float[np.ndarray, " s"]]:
        """The matrix a and the weights b of the same method's Butcher tableau."""
        count = len(self.stages)
        rows, total = [np.zeros(count)], np.zeros(count)
        for (keep, recall, push, gather), stage in zip(self.stages, np.eye(count), strict=True):
            total = total + gather * stage
            rows.append(keep * rows[-1] + recall * total + push * stage)
        return np.array(rows[:-1]), rows[-1]


def _quadrature(points: int) -> Tableau:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    stages = tuple((1.0, 0.0, weight / 2, 0.0) for weight in weights.tolist())
    return Tableau(2 * points, stages, tuple(((nodes + 1) / 2).tolist()))


MIDPOINT_QUADRATURE = _quadrature(1)
GAUSS_QUADRATURE = _quadrature(4)
CLASSICAL = Tableau(
    order=4, stages=((0, 0, 1 / 2, 1 / 6), (0, 0, 1 / 2, 1 / 3), (0, 0, 1, 1 / 3), (0, 1, 0, 1 / 6))
)

# These three come from experiments/derive_tableaux.py. MAXWELL has order 16 on linear problems,
# which suits a wave equation with a weak nonlinearity. UPWIND has order 12 on them, and is stable
# at longer steps on the stencil's spectrum. GAUSS has order 8 where f does not depend on y.
MAXWELL = Tableau(
    order=5,
    stages=(
        (1.4036947754017502e-18, -0.001497603269202694, 0.1349005645971163, 0.10846869383829681),
        (0.400642751042429, 0.04968585503557603, 0.14430916821954398, 0.17895243729438715),
        (-0.631855104133008, 0.1879252602557215, 0.2184696812452513, 0.29916722293470066),
        (-0.03402166252794617, 0.004622522232361665, 0.05389659248640958, -0.07969565942132467),
        (-0.46717725919685577, 0.2361192581845044, 0.05429185877864031, 0.18641691759182283),
        (0.2553586922388955, 0.0008151062787282487, 0.2033204257482027, 0.23278023815054072),
        (-0.38243496792215037, 0.26555152282525735, 0.15318544560800407, 0.2502866591770916),
        (-0.12805665391080603, 0.3010290527549935, 0.04784844864889152, 0.33626379539614726),
        (-0.20125290644517957, 0.3366497055537253, 0.06779384961289829, 0.16539262972310195),
        (-0.09105878517419629, 0.3040570866874686, 0.09115164452950858, 0.191980949103262),
        (-0.026149870780863955, 0.29413125039897614, -0.03916393041439147, 0.5476984460037914),
        (-0.04025670112406939, 0.25337718777471274, -0.2854421326584111, 0.3951213499055672),
        (-0.6351093744162754, 0.5214970320821143, -0.3089316763860234, -0.05023256784493403),
        (0.14766161679218365, 0.24047571115466213, 0.06688509393277414, 0.045345026461035436),
        (0.03446086575778794, 0.2726805457773847, 0.11042071202537056, 0.03759327605951625),
        (0.09514203589314894, 0.25642209392344695, 0.1801141699613445, 0.01185631666500685),
    ),
)
UPWIND = Tableau(
    order=5,
    stages=(
        (1.3890019028243418e-16, -0.12027341878487004, 0.05560728032362327, 0.10327250390132175),
        (-0.4707678661237368, -0.3236474470930381, 0.19920514589992114, 0.0586494492278559),
        (-1.0653681526481542, 0.1526288977565208, 0.3530969701017988, 0.2850228514870604),
        (-0.3564389514331502, 0.5745914980057504, 0.22507184598398022, -0.08850579303295171),
        (-0.2351810709875963, 0.35352242445421395, 0.0011547593135883525, 0.11318145292582073),
        (-0.9212279270343278, 0.22681245975839742, 0.17550350127312542, 0.09986777718308809),
        (-0.31931766054167576, 0.42725994142103946, 0.026743467907742416, 0.4645217388065532),
        (-0.3905653162336626, 0.4476218753194616, 0.0857331940316628, 0.07167689876607818),
        (-0.7149104823850618, 0.5072355677065743, -0.1394933429101141, 0.6202785889372691),
        (-0.26171392910017777, 0.30813996963450047, 0.14870524175398792, 0.20171713110880277),
        (-0.4319872736277015, 0.41779117221157475, -0.03464327054323852, 0.4414967819554191),
        (0.03711740076442439, 0.23287689376312506, -0.23358535171205191, 0.5637434750697873),
        (-0.9923432836729944, 0.6570574542907325, -0.3332491717214926, -0.3036156806065831),
        (0.033641873394138655, 0.29652634731511524, 0.049073738811289784, 0.09845861619187096),
        (0.03220119969909082, 0.29771842705053364, 0.09768136247845004, -0.03740401506414817),
        (0.24391091102753581, 0.23466951676171527, 0.18468181389444024, -0.1824710868561762),
    ),
)
GAUSS = Tableau(
    order=4,
    stages=(
        (9.228349366809764e-17, 0.03235130696137153, 0.047307286575748356, 0.6838845074680524),
        (-0.057397430082762387, -0.6457556699097609, 0.701564345342942, -0.11467594323883304),
        (0.5245890329605903, -0.19332437914768139, 0.6366824332625771, 0.1539866433658129),
        (-0.808662797417896, 0.8478138611304191, -0.0786879361154077, 1.106277714020691),
        (-0.5849621304874583, 0.7490789790973141, 0.11141235887066299, 0.083455904440675),
    ),
)


class LowStorageRungeKutta(diffrax.AbstractSolver):
    """An explicit Runge–Kutta method for diffrax, at constant steps.

    It keeps three copies of the state, however many stages it has. Given as the stencil's `solver`,
    it takes shorter and more exact steps than the default does.

    Args:
        tableau: The method. By default, 16 stages of order 5, and of order 16 on linear problems.

    Example:
        ```python
        assert hx.LowStorageRungeKutta().order(None) == 5
        ```
    """

    tableau: Tableau = eqx.field(static=True, default=MAXWELL)

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: PyTree) -> int:
        return self.tableau.order

    def init(self, terms: PyTree, t0: Any, t1: Any, y0: PyTree, args: PyTree) -> None:
        return None

    def func(self, terms: PyTree, t0: Any, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)

    def step(  # type: ignore[override]
        self,
        terms: PyTree,
        t0: Any,
        t1: Any,
        y0: PyTree,
        args: PyTree,
        solver_state: None,
        made_jump: Any,
    ) -> tuple[PyTree, None, dict[str, PyTree], None, Any]:
        dtype = jnp.finfo(jnp.result_type(*jax.tree.leaves(y0))).dtype
        rows = np.array(self.tableau.stages, dtype)
        nodes = np.array(self.tableau.nodes or self.tableau.butcher()[0].sum(axis=1))
        step = jax.tree.map(lambda x: jnp.asarray(x, dtype), terms.contr(t0, t1))

        def add(registers: PyTree, coefficients: PyTree) -> tuple[PyTree, None]:
            (_, _, push, _), node = coefficients
            k = terms.vf_prod(t0 + node * (t1 - t0), registers, args, step)
            return jax.tree.map(lambda y, k: y + push * k, registers, k), None

        def stage(registers: PyTree, coefficients: PyTree) -> tuple[PyTree, None]:
            (change, total), ((keep, recall, push, gather), node) = registers, coefficients
            k = terms.vf_prod(t0 + node * (t1 - t0), jax.tree.map(jnp.add, y0, change), args, step)

            def mix(change: Any, total: Any, k: Any) -> Any:
                return keep * change + recall * total + push * k

            total = jax.tree.map(lambda total, k: total + gather * k, total, k)
            return (jax.tree.map(mix, change, total, k), total), None

        if self.tableau.nodes is not None:  # a plain sum, for which one register is enough
            y1, _ = jax.lax.scan(add, y0, (tuple(rows.T), nodes))
        else:
            zeros = jax.tree.map(jnp.zeros_like, y0)
            (change, _), _ = jax.lax.scan(stage, (zeros, zeros), (tuple(rows.T), nodes))
            y1 = jax.tree.map(jnp.add, y0, change)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def stability_polynomial(solver: diffrax.AbstractSolver) -> tuple[float, ...] | None:
    """The factor by which a step multiplies y′ = λy, in rising powers of λ·step, if it is known."""
    if isinstance(solver, diffrax.HalfSolver) and (whole := stability_polynomial(solver.solver)):
        half = np.multiply(whole, 0.5 ** np.arange(len(whole)))
        return tuple(np.convolve(half, half).tolist())
    if isinstance(solver, LowStorageRungeKutta):
        a, b = solver.tableau.butcher()
    elif isinstance(solver, diffrax.AbstractERK) and isinstance(
        solver.tableau, diffrax.ButcherTableau
    ):
        b = solver.tableau.b_sol
        a = np.zeros((len(b), len(b)))
        for index, row in enumerate(solver.tableau.a_lower, 1):
            a[index, :index] = row
    elif isinstance(solver, diffrax.Euler):
        a, b = np.zeros((1, 1)), np.ones(1)
    else:
        return None
    return (1.0, *(float(b @ np.linalg.matrix_power(a, n).sum(axis=1)) for n in range(len(b))))


def count_stages(solver: diffrax.AbstractSolver, otherwise: int) -> int:
    """The evaluations that a step takes. `otherwise` is a guess for diffrax's solvers."""
    return len(solver.tableau.stages) if isinstance(solver, LowStorageRungeKutta) else otherwise


def innermost(solver: diffrax.AbstractSolver) -> Any:
    """The solver within any wrappers, such as `diffrax.HalfSolver`."""
    return innermost(solver.solver) if isinstance(solver, diffrax.AbstractWrappedSolver) else solver


def name_of(solver: diffrax.AbstractSolver) -> str:
    inner = f"({name_of(solver.solver)})" if innermost(solver) is not solver else ""  # type: ignore[attr-defined]
    return type(solver).__name__ + inner
