"""Sets the demo room up for a scene, and gives the scene's cues as its time passes."""

from unbabble_app.config import SeparatorConfig
from unbabble_app.demo.room import DemoRoom
from unbabble_app.demo.scenes import OPENING, Scene, opening
from unbabble_app.view_model import ViewModel


class Director:
    def __init__(self, config: SeparatorConfig) -> None:
        self.room = DemoRoom()
        self.stage(OPENING, config)

    def stage(self, scene: Scene, config: SeparatorConfig) -> None:
        self.room.arrange(opening(config) if scene is OPENING else scene.arrangement)
        self.scene, self.caption, self._cues = scene, scene.caption, list(scene.cues)
        if any(cue.seat for cue in scene.cues):
            self.room.warm_up()

    def follow(self, model: ViewModel) -> str | None:
        """Returns the algorithm, if a cue has just switched it."""
        cues = self._cues
        if not cues or model.status.seconds < cues[0].seconds:
            return None
        cue = cues.pop(0)
        self.caption = cue.caption
        model.mark(cue.mark)
        if cue.seat:
            self.room.move(0, *cue.seat)
        if cue.algorithm:
            model.separator.algorithm = cue.algorithm
        if cue.afresh:
            model.reset()
        return cue.algorithm
