"""Newton's equations for a lossy plan, solved in O(steps) by a Riccati recursion.

With H the cost's Hessian, the moves dp of the powers and dx of the charge solve

    (H dp)[t] + power_weight[t]·dp[t] + credit[t]·Σ_{s ≥ t} kept^(s−t)·charge_weight[s]·dx[s]
        = force[t],       dx[t] = kept·dx[t−1] + gain[t]·dp[t].

What later steps add to a step's equation is linear in three states: the charge (x), the last
power (u) and the sum of the period's powers (q). The credit differs from the gain where a home
takes no credit for a loss, so the 3 × 3 matrix of that relation is not symmetric.
"""

from scheduling.jit import no_refcount
from scheduling.native.lanes import broadcast
from scheduling.native.lossy import columns as col
from scheduling.native.lossy.programme import LossyProgramme


@no_refcount
def solve(day: LossyProgramme) -> None:
    """Solve the equations above, and fill in the columns POWER_MOVE and CHARGE_MOVE."""
    cost, rows, kept, zero = day.cost, day.rows, day.battery.kept, broadcast(0.0)
    xx = xu = ux = uu = on_x = on_u = zero
    for k in range(len(cost.ends) - 1, -1, -1):
        xq = uq = qx = qu = on_q = zero
        qq = broadcast(cost.stiffness[k])
        for t in range(cost.ends[k] - 1, cost.ends[k - 1] - 1 if k else -1, -1):
            gain, credit, link = (
                rows[t, col.GAIN],
                rows[t, col.CREDIT],
                1.0 if t else cost.first_link,
            )
            xx += rows[t, col.CHARGE_WEIGHT]
            to_x, to_u, to_q = xx * gain + (xu + xq), ux * gain + (uu + uq), qx * gain + (qu + qq)
            inverse = 1.0 / (credit * to_x + (to_u + to_q + (rows[t, col.POWER_WEIGHT] + link)))
            by_x = kept * (credit * xx + (ux + qx)) * inverse
            by_u, by_q = link * inverse, (credit * xq + (uq + qq)) * inverse
            feedforward = (rows[t, col.FORCE] - credit * on_x - on_u - on_q) * inverse
            rows[t, col.FEEDBACK], rows[t, col.FEEDBACK + 1], rows[t, col.FEEDBACK + 2] = (
                by_x,
                by_u,
                by_q,
            )
            rows[t, col.POWER_MOVE] = feedforward

            to_x *= kept
            xx, xu, xq = kept * kept * xx - to_x * by_x, to_x * by_u, kept * xq - to_x * by_q
            ux, uu, uq = by_x, 1.0 - by_u, by_q
            qx, qu, qq = kept * qx - to_q * by_x, to_q * by_u, qq - to_q * by_q
            on_x, on_u, on_q = (
                kept * on_x + to_x * feedforward,
                0.0 - feedforward,
                on_q + to_q * feedforward,
            )

    charge = power = zero
    for k in range(len(cost.ends)):
        drawn = zero
        for t in range(cost.ends[k - 1] if k else 0, cost.ends[k]):
            power = rows[t, col.POWER_MOVE] + rows[t, col.FEEDBACK + 1] * power
            power -= rows[t, col.FEEDBACK] * charge + rows[t, col.FEEDBACK + 2] * drawn
            charge, drawn = kept * charge + rows[t, col.GAIN] * power, drawn + power
            rows[t, col.POWER_MOVE], rows[t, col.CHARGE_MOVE] = power, charge
