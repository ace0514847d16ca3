"""A batch of programs as smooth functions of its free columns, with exact sparse derivatives."""

import numpy as np

from gossip_jax.lifted.sparsity import Segments
from gossip_jax.model.tape import Terms
from gossip_jax.nlp.program import Local, Nlp, feasible, finite, reduced_costs, term_slopes
from gossip_jax.nlp.unlifting import Unlifted, sides, unlifted


def _linear_map(nlp: Nlp, form: Unlifted) -> tuple[np.ndarray, ...]:
    """(row, item, value) and the rows' sides, over the items: the columns, then the terms' values.

    The program's rows come first, then one for each term, and then the objective. A replaced result's row
    holds the term within the result's bounds, and any other term's row ties it to its result.
    """
    structure, pattern = nlp.structure, nlp.structure.pattern
    results, height = structure.results, pattern.shape[0]
    terms, replaced = np.arange(len(results)), form.replaced[results]
    item = np.arange(structure.columns)
    item[results[replaced]] = structure.columns + terms[replaced]
    tied, priced = terms[~replaced], np.flatnonzero(nlp.cost.any(axis=1))
    ones = np.ones((len(terms), nlp.lanes))
    row: list[np.ndarray] = [
        pattern.row,
        height + terms,
        height + tied,
        np.full(len(priced), height + len(terms)),
    ]
    items = [item[pattern.col], structure.columns + terms, results[tied], item[priced]]
    values = [nlp.rows.values, ones, -ones[tied], nlp.cost[priced]]
    lo, hi = (
        np.vstack([of_rows, np.where(replaced[:, None], of_columns[results], 0.0)])
        for of_rows, of_columns in zip(sides(nlp.rows.lo, nlp.rows.hi), form.box, strict=True)
    )
    return np.hstack(row), np.hstack(items), np.vstack(values), lo, hi


class Equations:
    """Minimise the last of `values(x)`, with the others between `side_lo` and `side_hi`.

    Columns that are fixed in every lane are left out, as are the rows and terms that cannot vary. The
    Lagrangian is the objective less `y @ constraints`. Arrays are (items, lanes), and the argument `lanes`
    says which lanes they hold. Places in the Jacobian and Hessian may repeat, and their values then add up.
    """

    def __init__(self, nlp: Nlp) -> None:
        self.nlp, structure, form = nlp, nlp.structure, unlifted(nlp)
        free = (form.box.lo < form.box.hi) & ~form.replaced[:, None]
        stays, live = free.any(axis=1), form.varies.any(axis=1)
        self.columns, place = np.flatnonzero(stays), np.cumsum(stays) - 1
        self.lo, self.hi = form.box.lo[stays], form.box.hi[stays]
        self.fixed, self._replaced = np.clip(0.0, *form.box), form.replaced
        self._all_terms = [t._replace(param=t.param[:, :, None]) for t in structure.terms]
        masks = np.split(live, np.cumsum([len(t.out) for t in structure.terms]))
        self.terms = [
            t._replace(out=t.out[k], args=t.args[:, k], param=t.param[:, k])
            for t, k in zip(self._all_terms, masks, strict=False)
            if k.any()
        ]

        row, item, value, lo, hi = _linear_map(nlp, form)
        rows, moves = Segments(row, len(lo) + 1), np.vstack([free, form.varies])
        binds = (rows.sum(1.0 * (moves[item] & (value != 0)))[:-1] > 0) & ((lo > -np.inf) | (hi < np.inf))
        self._rows, wanted = np.flatnonzero(binds.any(axis=1)), np.append(binds.any(axis=1), True)
        self.side_lo = np.where(binds, lo, -np.inf)[self._rows]
        self.side_hi = np.where(binds, hi, np.inf)[self._rows]
        varying, still = (
            np.append(stays, live),
            np.vstack([self.fixed, *self._of(self._all_terms, self.fixed)]),
        )
        self.constant = rows.sum(np.where(varying[item, None] | (value == 0), 0.0, value * still[item]))[
            wanted
        ]

        kept = wanted[row] & varying[item]
        row, item = (np.cumsum(wanted) - 1)[row[kept]], (np.cumsum(varying) - 1)[item[kept]]
        self.coefficients, self.item, self._by_row = value[kept], item, Segments(row, len(self._rows) + 1)
        self.row, self._by_item = row, Segments(item, int(varying.sum()))
        self.weight = self._by_row.sum(np.abs(self.coefficients))  # of each row's coefficients

        # An item's slopes: 1 for a column, and one in each free operand for a term.
        n = len(self.columns)
        self._starts = n + np.cumsum([0, *(len(t.out) for t in self.terms)])
        owners = [
            np.tile(s + np.arange(len(t.out)), len(t.args))
            for s, t in zip(self._starts, self.terms, strict=False)
        ]
        column = np.concatenate([self.columns, *(t.args.ravel() for t in self.terms)])
        slope = np.flatnonzero(stays[column])
        slopes = Segments(np.concatenate([np.arange(n), *owners])[slope], self._by_item.bins)
        counts = slopes.counts[item]
        self.jacobian_entry = np.repeat(np.arange(len(item)), counts)
        within = np.arange(len(self.jacobian_entry)) - (np.cumsum(counts) - counts)[self.jacobian_entry]
        self.jacobian_slope = slope[slopes.order[slopes.starts[item[self.jacobian_entry]] + within]]
        self.jacobian_row, self.jacobian_col = row[self.jacobian_entry], place[column[self.jacobian_slope]]

        pairs = [t.args[[i, j]] for t in self.terms for i in range(len(t.args)) for j in range(i + 1)]
        pair = np.concatenate([np.zeros((2, 0), int), *pairs], axis=1)
        self.hessian_curvature = np.flatnonzero(stays[pair].all(axis=0))
        self.hessian_col, self.hessian_row = np.sort(place[pair[:, self.hessian_curvature]], axis=0)
        owners = [
            np.tile(own[: len(t.out)], t.op.arity * (t.op.arity + 1) // 2)
            for own, t in zip(owners, self.terms, strict=True)
        ]
        self.hessian_item = np.concatenate([pair[0, :0], *owners])[self.hessian_curvature]

    @staticmethod
    def _of(terms: list[Terms], whole: np.ndarray) -> list[np.ndarray]:
        return [t.op.value(np, whole[t.args], t.param) for t in terms]

    def _whole(self, x: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        whole = self.fixed[:, lanes]
        whole[self.columns] = x
        return whole

    def values(self, x: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        """NaN where a term is undefined."""
        items = np.concatenate([x, *self._of(self.terms, self._whole(x, lanes))])
        return self._by_row.sum(self.coefficients[:, lanes] * items[self.item]) + self.constant[:, lanes]

    def jacobian(self, x: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        """Its last row is the objective's gradient."""
        slopes = np.concatenate([np.ones_like(x), term_slopes(self.terms, self._whole(x, lanes))])
        return self.coefficients[:, lanes][self.jacobian_entry] * slopes[self.jacobian_slope]

    def hessian(self, x: np.ndarray, weights: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        """The lower triangle of that of `weights @ values`."""
        whole, parts = self._whole(x, lanes), [x[:0]]
        for t in self.terms:
            second, shape = t.op.hessian(np, whole[t.args], t.param), (len(t.out), len(lanes))
            parts += [np.broadcast_to(second[i][j], shape) for i in range(len(t.args)) for j in range(i + 1)]
        by_item = self._by_item.sum(self.coefficients[:, lanes] * weights[self.row])
        return finite(by_item[self.hessian_item] * np.concatenate(parts)[self.hessian_curvature])

    def answer(self, x: np.ndarray, y: np.ndarray, converged: np.ndarray, iterations: np.ndarray) -> Local:
        """A solver's last iterate in the program's own terms."""
        nlp, structure, pattern = self.nlp, self.nlp.structure, self.nlp.structure.pattern
        sound = np.isfinite(x).all(axis=0) & np.isfinite(y).all(axis=0)
        x, y = self._whole(np.where(sound, x, 0.0), np.arange(nlp.lanes)), np.where(sound, y, 0.0)
        x, results, leaf = np.clip(x, *nlp.box), structure.results, self._replaced[structure.results]
        x[results[leaf]] = np.concatenate([x[:0], *self._of(self._all_terms, x)])[leaf]
        x = np.nan_to_num(np.clip(x, *nlp.box))

        every = np.zeros((pattern.shape[0] + len(results), nlp.lanes))
        every[self._rows] = y
        rows, own = np.split(every, [pattern.shape[0]])
        direct = nlp.cost - pattern.by_col.sum(nlp.rows.values * rows[pattern.row])
        terms = np.where(leaf[:, None], direct[results], 0.0) - own
        bounds = reduced_costs(nlp, x, rows, terms)
        return Local(x, rows, terms, bounds, converged & sound & feasible(nlp, x), iterations)
