"""The algorithms' names, and the choices within them."""

from dataclasses import dataclass

from unbabble.errors import InputError

ALGORITHMS = ("trinicon", "auxiva", "trinicon-ng", "gradiva", "fdica")  # best first


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> int:
    if value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}.")
    return choices.index(value)


@dataclass(frozen=True, kw_only=True)
class Variant:
    """Choices for comparing methods. The defaults separate best.

    source_model: "gaussian" (second order) or "laplacian" (higher order), for auxiva, trinicon's
        start and trinicon-ng. gradiva and fdica are always Laplacian.
    repair_permutations: put the bins in one order; off, fdica shows the permutation problem.
    weighting: for trinicon-ng, "block-online" iterates between blocks and "online" takes one
        step for each new block.
    frames: "long" is 256 ms frames and filters; "paper" is 128 ms, Hamming, at half overlap.
    """

    source_model: str = "gaussian"
    repair_permutations: bool = True
    weighting: str = "block-online"
    frames: str = "long"

    def __post_init__(self) -> None:
        check_choice("The source model", self.source_model, ("gaussian", "laplacian"))
        check_choice("The weighting", self.weighting, ("block-online", "online"))
        check_choice("The kind of frames", self.frames, ("long", "paper"))
