"""Compose the five algorithms from their shared steps."""

import math

from unbabble._bss.auxiva import AuxIva, update_pairs
from unbabble._bss.averaging import Averaging, average_taps
from unbabble._bss.demixing import Demixing, end_update
from unbabble._bss.dereverberation.solving import Solving
from unbabble._bss.dereverberation.statistics import Statistics
from unbabble._bss.fitting import Fitting
from unbabble._bss.gradient import NaturalGradient, descend
from unbabble._bss.permutation import Alignment
from unbabble._bss.projection_back import ProjectionBack, project_back
from unbabble._bss.seeding import seed_rows
from unbabble._bss.source_models import BINWISE, GAUSSIAN, LAPLACIAN, SourceModel, Weighing
from unbabble._bss.trinicon.natural_gradient import TriniconNg
from unbabble._bss.trinicon.search import Trinicon
from unbabble._bss.wiener import Wiener
from unbabble._engine.admission import Admission, spend_passes
from unbabble._model.layout import Layout
from unbabble._native.scheduler import Step
from unbabble._observe.audit import Audit, audit_blocks
from unbabble._observe.stft import Stft
from unbabble.variant import Variant

# Few, so that new blocks are soon taken in; the slower a rule converges, the more it gets.
_LIVE_ITERATIONS = {"trinicon": 4, "auxiva": 1, "trinicon-ng": 4, "gradiva": 8, "fdica": 8}
_PAPER_ITERATIONS = {"trinicon": 8}  # short frames leave more for the search to do
_STARTING_ITERATIONS = 2  # of AuxIVA, in each update of TRINICON
_REPAIR_EVERY = {"auxiva": 2, "gradiva": 8, "fdica": 8}  # iterations: once in each live update
# The modules whose code the default algorithm does without. A first start does not wait for them.
SPARE_MODULES = (TriniconNg.__module__, NaturalGradient.__module__)
# Likewise the modules and folders that only learning needs, and not the signal path.
LEARNING_MODULES = tuple(f"unbabble.{folder}" for folder in ("_bss", "_talkers", "_observe"))


class Programs:
    def __init__(
        self, layout: Layout, demixing: Demixing, admission: Admission, variant: Variant
    ) -> None:
        laplacian, self._online = variant.source_model == "laplacian", variant.weighting == "online"
        self._demixing, self._admission = demixing, admission
        self._iterations = _LIVE_ITERATIONS | (_PAPER_ITERATIONS if layout.paper_frames else {})
        self.stft = Stft(layout, demixing.observations)
        audit = Audit(demixing.observations, demixing.estimate)
        self.dereverberation = Statistics(layout, demixing)
        self.drying = Solving(layout, self.dereverberation)
        self._ending: list[Step] = [
            *self.drying.steps(),
            (end_update, demixing),
            (audit_blocks, audit),
        ]
        # For comparing methods, a variant that is the paper's gets no help from the tracker.
        helped = variant.repair_permutations and variant.frames == "long"
        model = self.model = SourceModel(demixing, guided=helped and not laplacian)
        thorough = layout.paper_frames or admission.history.memory == math.inf
        self.trinicon = Trinicon(layout, model, layout.packs if thorough else layout.low_packs)
        self.classical = TriniconNg(layout, demixing, laplacian)
        self._projection = ProjectionBack(layout, demixing)
        fitting = Fitting(layout, self._projection)
        self._to_taps = fitting.steps() if helped else [(project_back, self._projection)]
        self.wiener = Wiener(layout, fitting)
        finish = [*self.wiener.steps(), (average_taps, Averaging(layout, demixing))]
        self._wiener = finish if helped else []
        self._repair = Alignment(layout, demixing).steps() if variant.repair_permutations else []
        gradient = descend, NaturalGradient(model)
        self._per_bin: dict[str, tuple[Weighing, Step]] = {  # a source model and an update rule
            "auxiva": (
                Weighing(model, LAPLACIAN if laplacian else GAUSSIAN),
                (update_pairs, AuxIva(model)),
            ),
            "gradiva": (Weighing(model, LAPLACIAN), gradient),
            "fdica": (Weighing(model, BINWISE), gradient),
        }

    def update(
        self, algorithm: str, iterations: int | None = None, whole: bool = True
    ) -> list[Step]:
        """The steps from weighted blocks to an estimate; by default, those of a live update.

        Unless it is `whole`, the taps are left as the learner gave them, for `refinement`.
        """
        if algorithm == "trinicon-ng" and self._online and not iterations:
            return [*self.update(algorithm, 1), (spend_passes, self._admission)]
        learning = self._learning(algorithm, iterations or self._iterations[algorithm])
        wiener = [] if algorithm == "trinicon-ng" or not whole else self._wiener
        return [*self.stft.steps(), *learning, *wiener, *self._ending]

    def refinement(self, evaluations: int) -> list[Step]:
        """TRINICON's search alone, from the estimate that AuxIVA has just given."""
        return [*self.trinicon.steps(evaluations), *self._wiener, *self._ending]

    def _learning(self, algorithm: str, iterations: int) -> list[Step]:
        if algorithm == "trinicon":
            return self._learning("auxiva", _STARTING_ITERATIONS) + self.trinicon.steps(iterations)
        if algorithm == "trinicon-ng":
            return self.classical.steps(iterations, self._projection)
        weighing, rule = self._per_bin[algorithm]
        steps = self._demixing.opening_steps()
        if algorithm == "auxiva" and self.model.guided:
            steps.append((seed_rows, self.model))
        for left in reversed(range(iterations)):
            repair = [] if left % _REPAIR_EVERY[algorithm] else self._repair
            steps += [*weighing.steps(repair), rule]
        return [*steps, *self._to_taps]
