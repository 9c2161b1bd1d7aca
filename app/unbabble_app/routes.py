"""Where the window sends the talkers. These wishes outlast the runs."""

from contextlib import suppress

from unbabble import UnbabbleError
from unbabble.live import Device, Session, VirtualMicrophones, find_device
from unbabble_app.config import MAX_OUTPUTS
from unbabble_app.outputs import find_talker_device

_SAME_UNPLUGGING_SECONDS = 1.5  # an array's own output goes a moment before its input


class Routes:
    """Any thread sets the attributes. The supervisor's thread calls the methods."""

    def __init__(self) -> None:
        self.output: str | None = None  # to listen on; None for the system's
        self.listening = False
        self.mix = list(range(MAX_OUTPUTS)), False, 0.0  # as `Session.set_mix` takes it
        self.talker_device: str | None = None
        self.virtual_mics = False
        self.names = [""] * MAX_OUTPUTS
        self._microphones: VirtualMicrophones | None = None  # so a call keeps its microphone
        self._monitored: Session | None = None

    def monitor(self) -> Device | None:
        with suppress(UnbabbleError):  # `connect_monitor` reports it, and the run goes on
            return find_device(self.output, output=True) if self.listening else None
        return None

    def set_mix(self, session: Session) -> None:
        talkers, raw, gain_db = self.mix
        session.set_mix([q for q in talkers if q < session.separator.sources], raw, gain_db)

    def connect(self, session: Session) -> None:
        if not session.virtual_mics:
            session.set_virtual_mics(self._microphones or False)
        session.send_talkers(find_talker_device(self.talker_device))

    def connect_monitor(self, session: Session | None) -> None:
        self._monitored = None
        try:
            device = find_device(self.output, output=True) if self.listening else None
            if session and session.listening != device:
                session.listen(device)
        except UnbabbleError:
            self.listening = False
            raise
        self._monitored = session if device else None

    def leave_devices(self, session: Session) -> None:
        self._monitored = None
        session.listen(None)
        session.send_talkers(None)

    def offer(self, session: Session | None, count: int) -> None:
        """Make the virtual microphones or take them away, as `virtual_mics` says."""
        if self.virtual_mics == bool(self._microphones):
            return
        if microphones := self._microphones:
            self._microphones = None
            if session:
                session.set_virtual_mics(False)
            microphones.close()
            return
        try:
            self._microphones = VirtualMicrophones(count)
        except UnbabbleError:
            self.virtual_mics = False
            raise
        self.show_names()
        if session:
            session.set_virtual_mics(self._microphones)

    def show_names(self) -> None:
        if self._microphones:
            self._microphones.set_names(self.names)

    def check(self, session: Session) -> None:
        """Turn off what has been lost. The session tells of lost virtual microphones itself."""
        if (
            self._microphones
            and not session.virtual_mics
            and not session.wait(_SAME_UNPLUGGING_SECONDS)
        ):
            self.virtual_mics = False
            self.offer(session, 0)
        gone = self._monitored is session and not session.listening
        if gone and not session.wait(_SAME_UNPLUGGING_SECONDS):
            self.listening, self._monitored = False, None
            raise UnbabbleError("The output device was lost. Plug it in, rescan and listen again.")
