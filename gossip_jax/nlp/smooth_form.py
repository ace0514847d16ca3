"""A batch of programs as smooth functions of its free columns, and the patterns of their derivatives."""

import numpy as np

from gossip_jax.lifted import Segments, indices
from gossip_jax.nlp.program import Local, Nlp, feasible, term_values
from gossip_jax.nlp.unlifting import Unlifted, sides, unlifted


def _linear_map(nlp: Nlp, form: Unlifted) -> tuple[np.ndarray, ...]:
    """Return (row, item, value) and the rows' sides, where the items are the columns and the terms' values.

    The program's rows come first, then one for each term, and then the objective. A replaced result's row
    holds the term within the result's bounds, and any other term's row ties it to its result.
    """
    pattern = nlp.structure.pattern
    height, width = pattern.shape
    results = nlp.structure.results
    terms = np.arange(len(results))
    replaced = form.replaced[results]
    tied = terms[~replaced]
    item = np.arange(width)
    item[results[replaced]] = width + terms[replaced]
    priced = np.flatnonzero(nlp.cost.any(axis=1))
    ones = np.ones((len(terms), nlp.lanes))
    row: list[np.ndarray] = [
        pattern.row,
        height + terms,
        height + tied,
        np.full(len(priced), height + len(terms)),
    ]
    items = [item[pattern.col], width + terms, results[tied], item[priced]]
    values = [nlp.rows.values, ones, -ones[tied], nlp.cost[priced]]
    lo, hi = (
        np.vstack([of_rows, np.where(replaced[:, None], of_columns[results], 0.0)])
        for of_rows, of_columns in zip(sides(nlp.rows.lo, nlp.rows.hi), form.box, strict=True)
    )
    return indices(row), indices(items), np.vstack(values), lo, hi


class SmoothForm:
    """Constraints between `side_lo` and `side_hi`, and then an objective, each linear in the items.

    The items are the free columns and then the terms that can vary; rows that cannot bind are left out. The
    Lagrangian is the objective less `y @ constraints`. Tables are (items, lanes). Places in the Jacobian and
    the Hessian may repeat, and their values then add up.
    """

    def __init__(self, nlp: Nlp) -> None:
        self._nlp = nlp
        form = unlifted(nlp)
        self._replaced = form.replaced[nlp.structure.results]  # (terms,)
        free = (form.box.lo < form.box.hi) & ~form.replaced[:, None]
        stays = free.any(axis=1)
        self.columns = np.flatnonzero(stays)
        self.lo, self.hi = form.box.lo[stays], form.box.hi[stays]
        self.fixed = np.clip(0.0, *form.box)  # the values of the other columns
        self.terms = [
            t._replace(out=t.out[live], args=t.args[:, live], param=t.param[:, live, None])
            for t, live in zip(
                nlp.structure.terms, nlp.structure.by_group(np.any(form.varies, axis=1)), strict=True
            )
            if live.any()
        ]
        self._list_rows(form, np.vstack([free, form.varies]))
        self._list_derivatives(stays)

    def _list_rows(self, form: Unlifted, moves: np.ndarray) -> None:
        """Keep the rows that can bind. An item is a constant unless `moves` (items, lanes) says otherwise."""
        row, item, value, lo, hi = _linear_map(self._nlp, form)
        rows = Segments(row, len(lo) + 1)
        binds = (rows.sum(1.0 * (moves[item] & (value != 0)))[:-1] > 0) & ((lo > -np.inf) | (hi < np.inf))
        wanted = np.append(binds.any(axis=1), True)
        self._rows = np.flatnonzero(wanted[:-1])
        self.side_lo = np.where(binds, lo, -np.inf)[self._rows]
        self.side_hi = np.where(binds, hi, np.inf)[self._rows]

        varying = np.any(moves, axis=1)
        still = np.vstack([self.fixed, term_values(self._nlp.structure, self.fixed)])
        constants = np.where(varying[item, None] | (value == 0), 0.0, value * still[item])
        self.constant = rows.sum(constants)[wanted]
        kept = wanted[row] & varying[item]
        self.row = (np.cumsum(wanted) - 1)[row[kept]]
        self.item = (np.cumsum(varying) - 1)[item[kept]]
        self.coefficients = value[kept]
        self.weight = Segments(self.row, len(self.constant)).sum(np.abs(self.coefficients))  # 1-norms

    def _list_derivatives(self, stays: np.ndarray) -> None:
        """Say which slope or curvature of which item goes to each place in the Jacobian and the Hessian.

        A column's one slope is 1. A group's slopes come operand by operand, and its curvatures pair by pair.
        """
        count = len(self.columns)
        slopes = [np.stack([np.arange(count), self.columns])]  # the item, and the column
        curvatures = [np.zeros((3, 0), int)]  # the item, and two columns
        for t in self.terms:
            items = count + np.arange(len(t.out))
            count += len(t.out)
            for i, operand in enumerate(t.args):
                slopes.append(np.stack([items, operand]))
                curvatures += [np.stack([items, operand, other]) for other in t.args[: i + 1]]
        place = np.cumsum(stays) - 1

        item, column = np.hstack(slopes)
        live = np.flatnonzero(stays[column])
        by_item = Segments(item[live], count)
        self.jacobian_entry = np.repeat(np.arange(len(self.item)), by_item.counts[self.item])
        self.jacobian_slope = live[by_item.items_of(self.item)]
        self.jacobian_row = self.row[self.jacobian_entry]
        self.jacobian_col = place[column[self.jacobian_slope]]

        table = np.hstack(curvatures)
        self.hessian_curvature = np.flatnonzero(stays[table[1:]].all(axis=0))
        self.hessian_item = table[0, self.hessian_curvature]
        self.hessian_col, self.hessian_row = np.sort(place[table[1:, self.hessian_curvature]], axis=0)

    def answer(self, free: np.ndarray, y: np.ndarray, converged: np.ndarray, iterations: np.ndarray) -> Local:
        """Put a solver's last iterate in the program's own terms."""
        nlp = self._nlp
        pattern = nlp.structure.pattern
        results = nlp.structure.results
        finite = np.isfinite(free).all(axis=0) & np.isfinite(y).all(axis=0)
        x = self.fixed.copy()
        x[self.columns] = np.where(finite, free, 0.0)
        x = np.clip(x, *nlp.box)
        x[results[self._replaced]] = term_values(nlp.structure, x)[self._replaced]
        x = np.nan_to_num(np.clip(x, *nlp.box))

        multipliers = np.zeros((pattern.shape[0] + len(results), nlp.lanes))
        multipliers[self._rows] = np.where(finite, y, 0.0)
        of_rows, of_ties = np.split(multipliers, [pattern.shape[0]])
        direct = nlp.cost - pattern.by_col.sum(nlp.rows.values * of_rows[pattern.row])
        of_terms = np.where(self._replaced[:, None], direct[results], 0.0) - of_ties
        return Local(x, of_rows, of_terms, converged & finite & feasible(nlp, x), iterations)
