"""Compose the five algorithms from their shared steps."""

from unbabble._bss.auxiva import AuxIva, update_pairs
from unbabble._bss.demixing import Demixing, propose_taps
from unbabble._bss.gradient import NaturalGradient, descend
from unbabble._bss.permutation import Alignment
from unbabble._bss.source_models import BINWISE, GAUSSIAN, LAPLACIAN, SourceModel, Weighing
from unbabble._bss.trinicon.natural_gradient import TriniconNg
from unbabble._bss.trinicon.search import Trinicon
from unbabble._model.layout import Layout
from unbabble._native.scheduler import Step
from unbabble._observe.gate import Intake, spend_passes
from unbabble._observe.stft import Frames
from unbabble._render.handover import Publisher
from unbabble._talkers.activity import Solitude, look_for_company
from unbabble._talkers.signatures import follow_restarts
from unbabble.variant import Variant

_LIVE_ITERATIONS = {"trinicon": 6, "auxiva": 1, "trinicon-ng": 4, "gradiva": 8, "fdica": 8}
_STARTING_ITERATIONS = 2  # of AuxIVA, in each update of TRINICON
_REPAIR_EVERY = {"auxiva": 2, "gradiva": 8, "fdica": 8}  # iterations


class Family:
    def __init__(
        self, layout: Layout, intake: Intake, publisher: Publisher, variant: Variant
    ) -> None:
        laplacian, self._online = variant.source_model == "laplacian", variant.weighting == "online"
        self.demixing = Demixing(
            layout, Frames(layout, intake.history, variant.frames == "paper"), publisher
        )
        self._intake = intake
        model = self.model = SourceModel(self.demixing)
        self.trinicon = Trinicon(layout, model)
        self.classical = TriniconNg(layout, self.demixing, laplacian)
        alignment = Alignment(self.demixing, layout.learning_rate)
        self._bearings = alignment.bearings
        repair = [
            *alignment.steps(),
            (look_for_company, Solitude(self.demixing, layout.learning_rate)),
        ]
        self._repair: list[Step] = repair if variant.repair_permutations else []
        gradient = descend, NaturalGradient(model)
        self._per_bin: dict[str, tuple[Weighing, Step]] = {  # a source model and an update rule
            "auxiva": (
                Weighing(model, LAPLACIAN if laplacian else GAUSSIAN),
                (update_pairs, AuxIva(model)),
            ),
            "gradiva": (Weighing(model, LAPLACIAN), gradient),
            "fdica": (Weighing(model, BINWISE), gradient),
        }

    def update(self, algorithm: str, iterations: int | None = None) -> list[Step]:
        """The steps from weighted blocks to proposed taps; by default, those of a live update."""
        if algorithm == "trinicon-ng" and self._online and not iterations:
            return [*self.update(algorithm, 1), (spend_passes, self._intake)]
        iterations = iterations or _LIVE_ITERATIONS[algorithm]
        if algorithm == "trinicon":
            return self.update("auxiva", _STARTING_ITERATIONS) + self.trinicon.steps(iterations)
        if algorithm == "trinicon-ng":
            return self.demixing.frames.steps() + self.classical.steps(iterations)
        weighing, rule = self._per_bin[algorithm]
        steps = [(follow_restarts, self._bearings), *self.demixing.opening_steps()]
        for left in reversed(range(iterations)):
            repair = [] if left % _REPAIR_EVERY[algorithm] else self._repair
            steps += [*weighing.steps(repair), rule]
        return [*steps, (propose_taps, self.demixing)]
