"""The parameters of one simulated model."""

from typing import NamedTuple

from rrr_core._base.streams import stream_key


class Setting(NamedTuple):
    """One point of a grid. Exactly one of ``b0`` and ``snr`` sets the signal's strength."""

    n: int
    m: int
    p: int
    q: int
    r: int
    b0: float | None = None
    snr: float | None = None
    eta: float = 0.0
    sigma: float = 1.0
    noise: str = "gaussian"
    model: str = "regression"
    gamma: float = 0.0
    beta: float = 1.0
    draw: int = 0

    def key(self, seed: int, purpose: str) -> int:
        """The key of this setting's random stream for one purpose."""
        # Defaults are left out so that a new parameter does not change existing streams.
        given = {
            name: value if isinstance(value, str) else float(value)
            for name, value in zip(self._fields, self, strict=True)
            if value is not None and value != self._field_defaults.get(name)
        }
        return stream_key(seed, purpose, given)
