"""Compose the five algorithms from their shared steps."""

from unbabble._core.history import History
from unbabble._core.layout import Layout
from unbabble._core.publisher import Publisher
from unbabble._core.scheduler import Step
from unbabble._learn.alignment import Alignment
from unbabble._learn.auxiva import AuxIva, update_pairs
from unbabble._learn.demixing import Demixing, propose_taps
from unbabble._learn.frames import Frames
from unbabble._learn.gradient import NaturalGradient, descend
from unbabble._learn.sources import BINWISE, GAUSSIAN, LAPLACIAN, SourceModel, Weighing
from unbabble._learn.trinicon import Trinicon
from unbabble._learn.trinicon_ng import TriniconNg
from unbabble.variant import Variant

T: dict = {}


class Family:
    def __init__(
        self, layout: Layout, history: History, publisher: Publisher, variant: Variant
    ) -> None:
        laplacian = variant.source_model == "laplacian"
        frames = Frames(layout, history, variant.frames == "paper", T.get("per_block", 3))
        self.demixing = Demixing(layout, frames, publisher)
        self.model = SourceModel(self.demixing)
        self.alignment = Alignment(self.demixing, layout.learning_rate, **T.get("ak", {}))
        self.repair = self.alignment.steps() if variant.repair_permutations else []
        self.auxiva, self.gradient = AuxIva(self.model), NaturalGradient(self.model, 0.2)
        self.trinicon = Trinicon(layout, self.model)
        online = variant.weighting == "online"
        self.classical = TriniconNg(layout, self.demixing, laplacian, online, 0.3)
        self.weighing = Weighing(self.model, LAPLACIAN if laplacian else GAUSSIAN)
        self.coarse = Weighing(self.model, LAPLACIAN if laplacian else GAUSSIAN, 1.0)

    def _circular(self, weighing: Weighing, update: Step, iterations: int, repairs: int) -> list[Step]:
        steps = self.demixing.opening_steps()
        for left in range(iterations, 0, -1):
            w = self.coarse if left > iterations - T.get("coarse", 0) else weighing
            steps += [*w.steps(self.repair if left <= repairs else []), update]
        return [*steps, (propose_taps, self.demixing)]

    def update(self, algorithm: str) -> list[Step]:
        """The steps of one update, from weighted blocks to proposed taps."""
        if algorithm == "trinicon-ng":
            frames = self.demixing.frames.steps()
            return [*frames, *self.classical.steps(4), (propose_taps, self.demixing)]
        if algorithm in ("gradiva", "fdica"):
            weighing = Weighing(self.model, BINWISE if algorithm == "fdica" else LAPLACIAN)
            return self._circular(weighing, (descend, self.gradient), 8, 1)
        n = T.get("its", 1 if algorithm == "auxiva" else 2)
        steps = self._circular(self.weighing, (update_pairs, self.auxiva), n, T.get("repairs", 1))
        return steps + (self.trinicon.steps(T.get("evals", 6)) if algorithm == "trinicon" else [])
