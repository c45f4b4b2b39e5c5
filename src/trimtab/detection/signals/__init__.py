"""The test for dropouts, stuck values and clipping, which needs no model.

`rules` states it. `batch` applies it to a whole log, `online` one sample at a time, and `clocked`
to a controller's sensor, whose interval and noise are known.
"""

from trimtab.detection.signals.batch import StreamSpec, Uptime, stream_faults
from trimtab.detection.signals.rules import SIGNAL_KINDS, SignalFault

__all__ = ["SIGNAL_KINDS", "SignalFault", "StreamSpec", "Uptime", "stream_faults"]
