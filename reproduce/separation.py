"""Section 6.3's methods, each with one weight on its cartoon, and cards that measure a halo."""

import numpy as np

import slicelib as sl
from reproduce import mixtures, published
from reproduce.cache import cached
from reproduce.mixtures import Mixture
from reproduce.rivals import ono, zhang_patel

KINDS = {"periodic": mixtures.mixture, "real": mixtures.real}
# Where the search for each method's weight starts. The proposed method's weight is ξ.
WEIGHTS = {
    "periodic": {"Proposed": 0.008, "Ono": 1.0, "Zhang–Patel style": 0.017, "Plain TV": 0.12},
    "real": {"Proposed": 0.025, "Ono": 0.84, "Zhang–Patel style": 0.011, "Plain TV": 0.05},
}
LAM_PER_XI = 4  # on tuning mixtures, periodic textures do best at 3 and real ones at 5


@cached
def proposed(image: np.ndarray, lam: float, xi: float) -> sl.Separation:
    """The paper's model and iteration, with its 100 atoms of 11 x 11."""
    return sl.separate(image, lam=lam, xi=xi, reweight=False, n_atoms=published.N_ATOMS)


@cached
def cartoon(method: str, image: np.ndarray, weight: float) -> np.ndarray:
    """The cartoon that one of the methods of `WEIGHTS` finds."""
    if method == "Proposed":
        return proposed(image, LAM_PER_XI * weight, weight).cartoon
    if method == "Ono":
        return ono.cartoon(image, weight)
    if method == "Zhang–Patel style":
        dictionaries = cached(zhang_patel.learn_dictionaries)()
        return zhang_patel.cartoon(image, weight, dictionaries=dictionaries)
    if method == "Plain TV":
        return mixtures.plain_tv(image, weight)
    raise ValueError(f"method must be one of {', '.join(WEIGHTS['real'])}; got {method!r}")


def score(method: str, mixture: Mixture, weight: float) -> float:
    """The PSNR of a method's cartoon against the true one."""
    return mixtures.psnr(cartoon(method, mixture.image, weight), mixture.cartoon)


def touching_card(seed: int, blur: float) -> Mixture:
    """`mixtures.edge_card`, with the texture spread over the bright side, up to the edge."""
    card = mixtures.edge_card(seed, blur)
    bare = np.abs(card.texture).any(axis=0).argmax()
    pattern = np.pad(card.texture[:, bare:], [(0, 0), (bare, 0)], "symmetric")
    texture = pattern * (card.cartoon - card.cartoon.min()) / np.ptp(card.cartoon)
    return Mixture(card.cartoon + texture, card.cartoon, texture)


def across_edge(picture: np.ndarray, card: Mixture, reach: int = 18) -> np.ndarray:
    """A picture's mean at each distance from the card's edge, along which texture averages out."""
    edge = (card.cartoon > card.cartoon.min() + np.ptp(card.cartoon) / 2).argmax(axis=1)
    columns = edge[:, np.newaxis] + np.arange(-reach, reach)
    return np.take_along_axis(picture, columns, axis=1).mean(axis=0)


def rim_scores(enhanced: np.ndarray, card: Mixture) -> dict[str, float]:
    """`mixtures.edge_scores` for any card: on the mean profile, without the amplified texture."""
    gain = mixtures.edge_scores(enhanced, card)["texture gain"]
    step = across_edge(card.cartoon, card)
    profile = across_edge(enhanced - gain * card.texture, card)
    percent = np.ptp(step) / 100
    falls = np.maximum(-np.diff(profile), 0) * (np.diff(step) > percent)
    beyond = max(0, profile.max() - step.max(), step.min() - profile.min())
    return {
        "texture gain": gain,
        "overshoot %": float(beyond / percent),
        "reversal %": float(falls.sum() / percent),
    }
