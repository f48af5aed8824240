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
        (8.918850063529146e-19, -0.01892864056455798, 0.11480912830310168, 0.20317574087897922),
        (-0.08618425041798393, -0.19926243594391216, 0.1761986014154731, -0.09425508338974281),
        (-0.3500771902801853, -0.12983574394498007, 0.16974777615161551, 0.12195220339958822),
        (0.3159317046864422, 0.19791791026328986, 0.10371227419342316, -0.1791059781297552),
        (-0.2058605768324512, 0.6694178855466937, -0.11559842552608043, 0.37268289322733394),
        (0.20519030337876437, 0.028869684213439217, 0.24392649936159796, 0.3962778249430818),
        (0.1422645671768784, 0.2514200569318244, 0.043665490398728565, 0.24602822754582046),
        (-0.3081192959194028, 0.34766458785424, 0.10020221677023776, 0.3843855462051449),
        (-0.23831521588281362, 0.36540643407867396, 0.07047394032918852, 0.21892280220593674),
        (-0.08187101711915448, 0.3232369024294409, 0.0928911305542202, -0.023314760448992142),
        (0.21723028389757254, 0.23685441195205492, 0.020730776536073435, 0.5564033365131537),
        (0.0016585391353849679, 0.255404671996866, -0.2586439787927859, 0.43507763463085897),
        (-0.580801951413373, 0.5228463377966344, -0.26272873530533686, -0.059577745780596394),
        (0.09905897897621181, 0.2703503333409344, 0.06323299359577762, 0.09565128251763069),
        (-0.014365783153803453, 0.305469615975393, 0.15508603981053623, -0.1614728569526692),
        (0.13726170986407032, 0.26077453552260293, 0.2227378958841325, -0.011326530277769021),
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
