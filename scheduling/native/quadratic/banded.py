"""L D Lᵀ factors of the bill's Hessian plus weights on its limits, in O(steps).

The matrix is pentadiagonal, with one more link between the last steps of successive periods.
Eliminating one of these fills a single row, so a column of L has three entries below the
diagonal: the next step, the one after it, and the end of the period ahead.
"""

from scheduling.jit import no_refcount
from scheduling.native.lanes import LaneArray, broadcast
from scheduling.native.quadratic.qp import QuadraticProgramme

FACTOR_COLUMNS = 4
_INVERSE_PIVOT, _NEXT, _SECOND, _FAR = range(FACTOR_COLUMNS)


@no_refcount
def factorise(qp: QuadraticProgramme, weight: LaneArray, factor: LaneArray) -> None:
    """Factorise the Hessian plus `weight[t, 0]` on e[t]² and `weight[t, 1]` on p[t]²."""
    steps, zero = len(factor), broadcast(0.0)
    # What earlier columns take from this column (0), from the next (1) and from the far pivot.
    pivot0 = pivot1 = next0 = far0 = far1 = far_pivot = zero
    k = 0
    for t in range(steps):
        here = qp.first_link if t == 0 else 1.0
        one_on, two_on = 1.0 * (t + 1 < steps), 1.0 * (t + 2 < steps)
        coupling = weight[t + 1, 1] if t + 1 < steps else zero
        pivot = weight[t, 0] + weight[t, 1] + coupling + (here + 4.0 * one_on + two_on) - pivot0
        to_next = -2.0 * (one_on + two_on) - coupling - next0
        to_second, to_far = broadcast(two_on), 0.0 - far0
        if t + 1 == qp.ends[k]:
            pivot += qp.stiffness[k] - far_pivot
            far_pivot = zero
            if t + 1 < steps:
                k += 1
                pivot += qp.stiffness[k]
                to_far -= qp.stiffness[k]
        distance = qp.ends[k] - 1 - t
        if distance == 1:
            to_next, to_far = to_next + to_far, zero
        elif distance == 2:
            to_second, to_far = to_second + to_far, zero

        inverse = 1.0 / pivot
        below, second, far = to_next * inverse, to_second * inverse, to_far * inverse
        factor[t, _INVERSE_PIVOT], factor[t, _NEXT] = inverse, below
        factor[t, _SECOND], factor[t, _FAR] = second, far
        pivot0, pivot1, next0 = (
            pivot1 + to_next * to_next * inverse,
            second * to_second,
            below * to_second,
        )
        far0, far1 = far1 + far * to_next, far * to_second
        far_pivot += far * to_far


@no_refcount
def solve(qp: QuadraticProgramme, factor: LaneArray, vector: LaneArray) -> None:
    """Replace `vector` by the solution of the factorised system."""
    zero = broadcast(0.0)
    due0 = due1 = due_far = zero
    first = 0
    for end in qp.ends:
        for t in range(first, end):
            value = vector[t] - due0
            if t + 1 == end:
                value, due_far = value - due_far, zero
            due0, due1 = due1 + factor[t, _NEXT] * value, factor[t, _SECOND] * value
            due_far += factor[t, _FAR] * value
            vector[t] = value * factor[t, _INVERSE_PIVOT]
        first = end

    one_on = two_on = far = zero
    for k in range(len(qp.ends) - 1, -1, -1):
        last = qp.ends[k] - 1
        for t in range(last, qp.ends[k - 1] - 1 if k else -1, -1):
            value = vector[t] - factor[t, _FAR] * far - factor[t, _SECOND] * two_on
            one_on, two_on = value - factor[t, _NEXT] * one_on, one_on
            vector[t] = one_on
            if t == last:
                far = one_on
