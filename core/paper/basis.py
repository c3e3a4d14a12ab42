"""The orthonormal basis of all inputs: products, over the independent groups, of each group's own basis.

Throughout `core`, "the paper" is Cui and Zhang's, which docs/method.md cites and explains.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from core.arrays import Array, Ints, Mask, pack, row_chunks, unpack
from core.errors import InputError, LimitError
from core.inputs import Group, Joint
from core.paper.group import GroupBasis, build_group_basis
from core.polynomials.indices import Indices, basis_size
from core.polynomials.polynomial import Polynomial

MAX_ORDER = 30
MAX_FUNCTIONS = 50_000
MAX_DIGITS = 100
# A correlated group of n functions takes n × n matrices; several groups share the room of one.
MAX_GROUP_FUNCTIONS = 6_000
MAX_COPULA_FUNCTIONS = 2_500
# A function whose parts are this much larger than itself still has about five digits.
MAX_CANCELLATION = 1e10
NOTABLE_ERROR = 1e-3


def check_order(joint: Joint, order: int) -> None:
    """Raises LimitError if no solver can work at this order."""
    if not 0 <= order <= MAX_ORDER:
        raise LimitError(f"order: must be at most {MAX_ORDER} and not negative, got {order}")
    # The product of a recurrence's b is the norm of its monic polynomial, whose square must be a double.
    norms = joint.recurrence(order).b[:, 1:]
    digits = np.log10(np.where(norms == 0, 1, norms)).sum(axis=1)
    if not digits.max() < MAX_DIGITS:
        raise LimitError(
            f"order: the tail of {joint.names[digits.argmax()]!r} is so heavy that its moments at order {order} pass "
            f"the limit of 1e{2 * MAX_DIGITS}; use a lower order, or its logarithm as the input"
        )


def check_basis(joint: Joint, order: int) -> None:
    """Raises LimitError if the basis is too large to build. Allocates next to nothing."""
    check_order(joint, order)
    remedy = "use a lower order, or the solver and design auto, which need no basis"
    for group in (group for group in joint.groups if group.control and group.size > 1):
        raise InputError(
            f"{group.control and group.control.name}: the orthonormal basis, which the paper's method and the "
            "coefficients need, takes no condition or variable with more than two names"
        )
    size = basis_size(joint.size, order)
    if size > MAX_FUNCTIONS:
        raise LimitError(
            f"order: {joint.size:,} inputs at order {order} make {size:,} basis functions, "
            f"and the limit is {MAX_FUNCTIONS:,}; {remedy}"
        )
    correlated = [group for group, _ in _correlated(joint)]
    copulas = [group for group in correlated if group.is_copula and order > 1]
    for kind, groups, limit in (
        ("correlated", correlated, MAX_GROUP_FUNCTIONS),
        ("copula", copulas, MAX_COPULA_FUNCTIONS),
    ):
        cells = sum(basis_size(group.size, order) ** 2 for group in groups)
        if cells > limit**2:
            raise LimitError(
                f"order: at order {order} the {sum(group.size for group in groups):,} {kind} inputs need a moment "
                f"matrix like that of {round(cells**0.5):,} basis functions, and the limit is {limit:,}; {remedy}"
            )


def build_basis(joint: Joint, order: int) -> "Basis":
    check_basis(joint, order)
    return Basis(joint, order, [build_group_basis(group, order) for group, _ in _correlated(joint)])


def _correlated(joint: Joint) -> list[tuple[Group, slice]]:
    """The groups that need a matrix. A single input has its three-term recurrence."""
    return [(group, columns) for group, columns in joint.blocks if group.size > 1]


class Basis:
    """Polynomials Ψⱼ of the standardised inputs with Ψ₀ = 1 and E[Ψᵢ Ψⱼ] = δᵢⱼ.

    So Σ cⱼ Ψⱼ has mean c₀ and variance Σ_{j>0} cⱼ². `terms` holds each function's leading term, and `orders` its order.
    """

    def __init__(self, joint: Joint, order: int, groups: list[GroupBasis]) -> None:
        self.order = order
        self._indices = Indices(joint.size, order)
        self.size = self._indices.size
        self.orders = self._indices.orders
        self.terms = self._indices.terms
        self.regularisation = max((group.regularisation for group in groups), default=0.0)
        self._recurrence = joint.recurrence(order)
        self._groups = [(group, columns) for group, (_, columns) in zip(groups, _correlated(joint), strict=True)]

    def _split(self, columns: slice, local: Indices) -> tuple[Ints, Ints, Ints]:
        """The functions that involve these inputs; for each, its place in `local` and that of its other factors."""
        words = self._indices.words
        inside = (words >= columns.start) & (words < columns.stop)
        rows = np.flatnonzero(inside.any(axis=1))
        words, inside = words[rows], inside[rows]
        own = local.find(np.where(inside, words - columns.start, local.blank))
        return rows, own, self._indices.find(np.where(inside, self._indices.blank, words))

    @cached_property
    def _places(self) -> Ints:
        """Each function's factors, as rows of a table of the single inputs' polynomials followed by the groups'."""
        inputs, degrees = self.terms.inputs, self.terms.degrees
        places = np.where(degrees > 0, degrees * self._indices.d + inputs, 0)
        start = (self.order + 1) * self._indices.d
        for group, columns in self._groups:
            rows, own, _ = self._split(columns, group.indices)
            inside = (inputs >= columns.start) & (inputs < columns.stop) & (degrees > 0)
            places[inside] = 0
            places[rows, inside[rows].argmax(axis=1)] = start + own
            start += group.indices.size
        return places

    def _multiply(self, singles: Array, groups: list[Array]) -> Array:
        table = np.concatenate([singles.reshape(-1, *singles.shape[2:]), *groups])
        product = table[self._places[:, 0]]
        for places in self._places.T[1:]:
            rows = np.flatnonzero(places)
            product[rows] *= table[places[rows]]
        return np.asarray(product)

    def evaluate(self, z: Array) -> Array:
        """The paper's Φ: (m, d) → (m, n)."""
        phi = np.empty((self.size, len(z)))
        for rows in row_chunks(len(z), self.size, cells=2_000_000):
            groups = [group.values(z[rows, columns]) for group, columns in self._groups]
            phi[:, rows] = self._multiply(self._recurrence.values(z[rows], self.order), groups)
        return phi.T

    @cached_property
    def usable(self) -> Mask:
        """The functions fit for a model, (n,).

        With nearly dependent inputs at a high order, a function can be so small a difference of its terms that
        rounding or regularisation spoils it; in a copula group, so can the error of the integration. A smooth response
        has next to nothing along such a function.
        """
        singles = np.where(self._recurrence.b.T == 0, np.inf, 1.0)  # a discrete input runs out of polynomials
        singles[0] = 1
        return self._multiply(singles, [group.cancellation for group, _ in self._groups]) < MAX_CANCELLATION

    def _transform(self, vector: Array, columns: slice, local: Indices, change: Callable[[Array], Array]) -> None:
        """Changes some inputs' basis in place. `change` acts on columns, keeps the constant and raises no order."""
        rows, own, others = self._split(columns, local)
        others, column = np.unique(others, return_inverse=True)
        table = np.zeros((local.size, len(others)))
        table[own, column] = vector[rows]
        table = change(table)
        vector[rows] = table[own, column]
        vector[others] += table[0]

    def polynomial(self, coefficients: Array) -> Polynomial:
        """Σ cⱼ Ψⱼ. It is as accurate as `evaluate` if c is zero outside `usable`."""
        vector = np.array(coefficients, dtype=np.float64)
        for group, columns in self._groups:
            self._transform(vector, columns, group.indices, group.to_terms)
        used = np.flatnonzero(vector[1:]) + 1
        return Polynomial.of_terms(float(vector[0]), self.terms[used], vector[used], self._recurrence)

    def coefficients(self, polynomial: Polynomial) -> Array:
        """The inverse of `polynomial`, for any polynomial in these inputs of at most this order: (n,)."""
        if polynomial.order > self.order:
            raise InputError(f"a polynomial of order {polynomial.order} does not fit a basis of order {self.order}")
        vector = self._monomial_coefficients(polynomial)
        if polynomial.ridges.size:
            powers, single = self._recurrence.power_expansions(self.order), Indices(1, self.order)
            for i, expansion in enumerate(powers):
                self._transform(vector, slice(i, i + 1), single, partial(np.matmul, expansion.T))
        np.add.at(vector, self._indices.find_terms(polynomial.terms), polynomial.coefficients)
        for group, columns in self._groups:
            self._transform(vector, columns, group.indices, group.from_terms)
        return vector

    def _monomial_coefficients(self, polynomial: Polynomial) -> Array:
        """Of all but the polynomial's terms: (u·z)ᵏ holds zᵅ with the weight uᵅ k!/α!."""
        indices, vector = self._indices, np.zeros(self.size)
        vector[0] = polynomial.constant
        if self.order:
            vector[1 : indices.d + 1] = polynomial.linear
        directions = np.ascontiguousarray(polynomial.directions.T)
        for power, weights in enumerate(polynomial.ridges.T if polynomial.ridges.size else (), start=2):
            block = np.flatnonzero(self.orders == power)
            for chunk in row_chunks(len(block), power * len(weights)):
                vector[block[chunk]] = directions[indices.words[block[chunk], :power]].prod(axis=1) @ weights
            vector[block] *= indices.factorials[block[0]] / indices.factorials[block]
        return vector

    def report(self) -> dict[str, Any]:
        """JSON-safe facts for the user. `moments` names the least exact way in which any group's were found."""
        methods = {"exact"} | {group.moments for group, _ in self._groups}
        unusable = int(np.count_nonzero(~self.usable))
        warnings = []
        for group, _ in self._groups:
            label = f"the group of {group.group.names[0]!r}"
            if group.regularisation:
                warnings.append(
                    f"The moment matrix of {label} is nearly singular at order {self.order}, so its diagonal rose "
                    f"by {group.regularisation:g} of itself. The functions this affects are shorter than unit length: "
                    "their squared coefficients overstate the variance."
                )
            if group.error > NOTABLE_ERROR:
                warnings.append(
                    f"The moments of {label}, a copula, have no closed form and were integrated numerically "
                    f"({group.moments}). A variance read from the coefficients may be off by up to {group.error:.1%}."
                )
        if unusable:
            warnings.append(
                f"{unusable:,} of the {self.size:,} basis functions cannot be computed accurately, as at this order "
                "the inputs are nearly dependent, a discrete input has too few values, or a copula's moments are out "
                "of reach. CoSaMP leaves them out."
            )
        return {
            "order": self.order,
            "size": self.size,
            "moments": next(method for method in ("sobol", "quadrature", "exact") if method in methods),
            "moment_error": max((group.error for group, _ in self._groups), default=0.0),
            "regularisation": self.regularisation,
            "unusable": unusable,
            "warnings": warnings,
        }

    def to_bytes(self) -> bytes:
        return pack({"order": self.order, "groups": [group.stored() for group, _ in self._groups]})

    @classmethod
    def from_bytes(cls, stored: bytes, joint: Joint) -> "Basis":
        tree = unpack(stored)
        pairs = zip(tree["groups"], _correlated(joint), strict=True)
        return cls(joint, tree["order"], [GroupBasis.restore(part, group, tree["order"]) for part, (group, _) in pairs])
