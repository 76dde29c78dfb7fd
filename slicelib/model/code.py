"""The convolutional sparse code of one signal."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from slicelib import checks
from slicelib.model.canvas import Canvas
from slicelib.model.correlation import Correlation
from slicelib.model.needles import Needles

_MERGED = 3  # samples: how near two non-zeros must be, along every axis, to be one event


@dataclass(eq=False, repr=False)
class Code:
    """The needles Γ of one signal, with the atoms that they refer to (section 2).

    Made by `encode` and by `ConvDictionaryLearning`. The positions form a grid that is k − 1
    longer than the signal along each axis, and the needle at p covers samples p − k + 1 to p.

    Attributes
    ----------
    needles : scipy.sparse.csr_array of shape (positions, n_atoms)
        The needles αᵢ, with the positions in row-major order.
    atoms : ndarray of shape (n_atoms, *atom_shape[, channels])
    lam : float, or ndarray with a value for each position
    objective : float
        ½‖error on known samples‖² + λ‖Γ‖₁.
    channel_axis : int or None
        Where the signal has its channels.
    positive : bool
        Whether negative values were ruled out.
    """

    needles: sparse.csr_array
    atoms: np.ndarray
    lam: float | np.ndarray
    objective: float
    channel_axis: int | None
    # The solver's estimate u of the optimal residual, channels last, and its product with X.
    dual: np.ndarray = field(kw_only=True)
    dual_dot_signal: float = field(kw_only=True)
    positive: bool = field(default=False, kw_only=True)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Older pickles have underscores before some names, and a canvas that is made anew."""
        vars(self).update({name.lstrip("_"): value for name, value in state.items()})
        vars(self).pop("canvas", None)

    def __repr__(self) -> str:
        shape = checks.restore_channels(self.dual, self.channel_axis).shape
        return f"Code(shape={shape}, nonzeros={self.needles.nnz}, objective={self.objective:.6g})"

    def reconstruct(self) -> np.ndarray:
        """The signal DΓ = Σ RᵢᵀDαᵢ (section 2), missing samples included."""
        image = self.canvas.synthesize(Needles.of(self.needles), self._flat_atoms)
        return checks.restore_channels(self.canvas.signal(image, 0), self.channel_axis).copy()

    def maps(self) -> np.ndarray:
        """The dense feature maps Γⱼ, of shape (n_atoms, *grid): n_atoms times the signal's size."""
        return self.needles.T.toarray(order="C").reshape(-1, *self.canvas.shape)

    def slices(self, positions: ArrayLike) -> np.ndarray:
        """The slices sᵢ = Dαᵢ (section 2), each shaped like an atom.

        Parameters
        ----------
        positions : array of int
            Rows of `needles`, or an array of shape (k, ndim) of indices into the grid.
        """
        rows, grid = np.asarray(positions), self.canvas.shape
        if rows.size and rows.dtype.kind not in "iu":
            raise TypeError(f"positions must be integers; got {rows.dtype}")
        bounds = grid if rows.ndim == 2 else (self.needles.shape[0],)
        shaped = rows.ndim < 2 or rows.shape[1:] == (len(grid),)
        if not shaped or ((rows < 0) | (rows >= bounds)).any():
            raise ValueError(
                f"positions must be rows below {self.needles.shape[0]}, or (k, {len(grid)}) "
                f"indices into a grid of shape {grid}; got {np.array2string(rows, threshold=6)}"
            )
        rows = (rows @ self.canvas.strides if rows.ndim == 2 else rows).astype(np.intp)
        slices = self.needles[rows.ravel()] @ self._flat_atoms
        return slices.reshape(rows.shape + self.atoms.shape[1:])

    def events(self) -> np.ndarray:
        """Which atom of Γ (section 2) occurs where, and how strongly.

        A non-zero joins the strongest one of its atom and sign within 3 samples, since the lasso
        splits an event that falls between two samples. An event's values are summed.

        Returns
        -------
        structured array with the fields ``atom``, ``position`` and ``value``, sorted by position
            ``position`` is the index in the signal where the atom's largest magnitude lands: a
            number for a series, or one for each axis. It can lie just outside the signal.
        """
        row, atom, value = Needles.of(self.needles)
        canvas, strongest = self.canvas, np.argsort(-abs(value), kind="stable")
        row, atom, value = row[strongest], atom[strongest], value[strongest]
        summit = np.unravel_index(abs(self._flat_atoms).argmax(axis=1)[atom], canvas.atom_shape)
        place = np.add(np.unravel_index(row, canvas.shape), summit[:-1]).T - canvas.margin

        kind = (2 * atom + (value > 0)) * (_MERGED + 1)  # a further axis, which keeps kinds apart
        tree = KDTree(np.column_stack([place, kind]))
        stronger, weaker = tree.query_pairs(_MERGED, p=np.inf, output_type="ndarray").T
        leader = np.arange(len(value))
        np.minimum.at(leader, weaker, stronger)
        while (leader != leader[leader]).any():
            leader = leader[leader]

        kept = np.unique(leader)
        kept = kept[np.lexsort(place[kept].T[::-1])]
        place = place[:, 0] if len(canvas.shape) == 1 else place
        fields = [("atom", int), ("position", int, place.shape[1:]), ("value", value.dtype)]
        events = np.empty(len(kept), fields)
        events["atom"], events["position"] = atom[kept], place[kept]
        events["value"] = np.bincount(leader, value, len(value))[kept]
        return events

    @cached_property
    def gap(self) -> float:
        """The relative duality gap: the optimum is at least ``objective * (1 - gap)``.

        Any u with |DᵀRᵢu| ≤ λ everywhere bounds the lasso's optimum below by ⟨u, X⟩ − ½‖u‖².
        This takes the best such multiple of the solver's u, at the cost of one correlation.
        """
        image = self.canvas.paint([self.dual], self.atoms.dtype)
        excess = Correlation(self.canvas, self._flat_atoms).peaks(image, self.positive) / self.lam
        return relative_gap(self.objective, self.dual, self.dual_dot_signal, float(excess.max()))

    @cached_property
    def canvas(self) -> Canvas:
        """The patch operators of this signal."""
        atom_shape = self.atoms.shape[1 : self.dual.ndim] + self.dual.shape[-1:]
        return Canvas([self.dual.shape], atom_shape)

    @property
    def _flat_atoms(self) -> np.ndarray:
        return self.atoms.reshape(len(self.atoms), -1)


def relative_gap(
    objective: float, dual: np.ndarray, dual_dot_signal: float, excess: float
) -> float:
    """`Code.gap`, given the dual's largest correlation over λ."""
    energy = dot(dual, dual)
    if energy == 0 or objective == 0:
        return float(objective > 0)
    scale = max(dual_dot_signal, 0) / energy
    scale /= max(scale * excess, 1)
    return max(1 - (scale * dual_dot_signal - scale**2 * energy / 2) / objective, 0.0)


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """⟨a, b⟩ summed in float64; a long sum in float32 loses the digits that `tol` looks at."""
    return float(np.einsum("i,i", a.ravel(), b.ravel(), dtype=float))
