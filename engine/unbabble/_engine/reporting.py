"""Copy what other threads may know into the `Snapshot`."""

from unbabble._model.layout import Layout
from unbabble._model.records import PLACES, Blocks, Snapshot
from unbabble._native.compiler import kernel
from unbabble._native.record import Record
from unbabble._native.seqlock import begin_writing, end_writing
from unbabble._render.meters import Meters
from unbabble._talkers.quality import Quality
from unbabble._talkers.reference import reference_of


class Reporter(Record):
    snapshot: Snapshot
    input_meters: Meters
    output_meters: Meters
    blocks: Blocks
    quality: Quality
    reference: int
    hop_seconds: float

    def __init__(
        self, layout: Layout, meters: tuple[Meters, Meters], blocks: Blocks, quality: Quality
    ) -> None:
        self.snapshot, (self.input_meters, self.output_meters) = Snapshot(layout), meters
        self.blocks, self.quality = blocks, quality
        self.reference, self.hop_seconds = layout.reference, layout.hop_seconds


@kernel
def write_snapshot(reporter: Reporter, seconds: float) -> None:
    snapshot, blocks, quality = reporter.snapshot, reporter.blocks, reporter.quality
    talkers = quality.talkers
    begin_writing(snapshot.sequence)
    snapshot.seconds, snapshot.scene_changes = seconds, talkers.changes
    snapshot.silent_seconds = blocks.silent_blocks * reporter.hop_seconds
    snapshot.settled_seconds = (blocks.stored - talkers.changed_at) * reporter.hop_seconds
    snapshot.noisiness = blocks.noisiness
    snapshot.stored_seconds = blocks.count * reporter.hop_seconds
    snapshot.lines = blocks.unheard & blocks.sound
    for m in range(len(snapshot.input_power)):
        snapshot.input_power[m] = reporter.input_meters.power[m]
        snapshot.input_peak[m] = reporter.input_meters.peak[m]
        snapshot.conditions[m] = blocks.conditions[m]
    for output in range(len(snapshot.output_power)):
        snapshot.output_power[output] = reporter.output_meters.power[output]
        snapshot.output_peak[output] = reporter.output_meters.peak[output]
        snapshot.improvements[output] = quality.improvements[output]
        snapshot.ratios[output] = quality.ratios[output]
        snapshot.assessed[output] = quality.assessed[output]
    for place in range(PLACES):
        snapshot.states[place], snapshot.outputs[place] = (
            talkers.states[place],
            talkers.outputs[place],
        )
        snapshot.references[place] = reference_of(talkers, place, reporter.reference, blocks.sound)
        snapshot.vowels[place] = talkers.vowels[place]
        snapshot.last_heard[place] = talkers.last_heard[place]
    end_writing(snapshot.sequence)
