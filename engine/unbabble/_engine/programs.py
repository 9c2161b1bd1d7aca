"""Compose the five algorithms from their shared steps."""

from unbabble._bss.auxiva import AuxIva, update_pairs
from unbabble._bss.demixing import Demixing, end_update
from unbabble._bss.gradient import NaturalGradient, descend
from unbabble._bss.permutation import Alignment
from unbabble._bss.projection_back import ProjectionBack, project_back
from unbabble._bss.source_models import BINWISE, GAUSSIAN, LAPLACIAN, SourceModel, Weighing
from unbabble._bss.trinicon.natural_gradient import TriniconNg
from unbabble._bss.trinicon.search import Trinicon
from unbabble._engine.admission import Admission, spend_passes
from unbabble._model.layout import Layout
from unbabble._native.scheduler import Step
from unbabble._observe.audit import Audit, audit_blocks
from unbabble._observe.stft import Stft
from unbabble._talkers.activity import Activity, assume_company, detect_lone_talker
from unbabble._talkers.signatures import Signatures, update_signatures
from unbabble.variant import Variant

# Few, so that new blocks are soon taken in; the slower a rule converges, the more it gets.
_LIVE_ITERATIONS = {"trinicon": 6, "auxiva": 1, "trinicon-ng": 4, "gradiva": 8, "fdica": 8}
_STARTING_ITERATIONS = 2  # of AuxIVA, in each update of TRINICON
_REPAIR_EVERY = {"auxiva": 2, "gradiva": 8, "fdica": 8}  # iterations: once in each live update


class Programs:
    def __init__(
        self, layout: Layout, demixing: Demixing, admission: Admission, variant: Variant
    ) -> None:
        laplacian, self._online = variant.source_model == "laplacian", variant.weighting == "online"
        self._demixing, self._admission = demixing, admission
        self.stft = Stft(layout, demixing.observations)
        audit = Audit(demixing.observations, demixing.estimate)
        self._ending: list[Step] = [(end_update, demixing), (audit_blocks, audit)]
        model = self.model = SourceModel(demixing)
        self.trinicon = Trinicon(layout, model)
        self.classical = TriniconNg(layout, demixing, laplacian)
        self._projection = ProjectionBack(layout, demixing)
        self._repair = _repair_steps(layout, demixing) if variant.repair_permutations else []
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
        """The steps from weighted blocks to an estimate; by default, those of a live update."""
        if algorithm == "trinicon-ng" and self._online and not iterations:
            return [*self.update(algorithm, 1), (spend_passes, self._admission)]
        learning = self._learning(algorithm, iterations or _LIVE_ITERATIONS[algorithm])
        return [*self.stft.steps(), *learning, *self._ending]

    def refinement(self, evaluations: int) -> list[Step]:
        """TRINICON's search alone, from the estimate that AuxIVA has just given."""
        return [*self.trinicon.steps(evaluations), *self._ending]

    def _learning(self, algorithm: str, iterations: int) -> list[Step]:
        if algorithm == "trinicon":
            return self._learning("auxiva", _STARTING_ITERATIONS) + self.trinicon.steps(iterations)
        if algorithm == "trinicon-ng":
            learning = self.classical.steps(iterations, self._projection)
            return [(assume_company, self._demixing.talkers), *learning]
        weighing, rule = self._per_bin[algorithm]
        steps = self._demixing.opening_steps()
        for left in reversed(range(iterations)):
            repair = [] if left % _REPAIR_EVERY[algorithm] else self._repair
            steps += [*weighing.steps(repair), rule]
        return [*steps, (project_back, self._projection)]


def _repair_steps(layout: Layout, demixing: Demixing) -> list[Step]:
    """Put the bins in order, and then let `_talkers` look at the ordered outputs."""
    alignment = Alignment(layout, demixing)
    records = demixing.observations, demixing.talkers, demixing.estimate
    signatures = Signatures(*records, alignment.directions.own, alignment.orders)
    activity = Activity(layout, *records, (demixing.columns, demixing.powers, demixing.levels))
    return [*alignment.steps(), (update_signatures, signatures), (detect_lone_talker, activity)]
