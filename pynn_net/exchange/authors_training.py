"""When the authors' program was training, which its files do not say, from the spikes."""

import numpy as np

# An epoch is a second, in which a neuron is driven to about 40 spikes and then left for 200 ms.
_SPIKES_OF_NO_RUNAWAY = 33  # a memory that runs away by itself stays below 30 Hz
_SPIKES_OF_A_WEAK_STIMULUS = 15  # inhibition can halve the drive's effect
_PAUSE = 150  # ms, anywhere in the second: the epochs of a long run drift off the whole seconds
_LONGEST_LAPSE = 5  # seconds


def training_span(ms: np.ndarray, neurons: np.ndarray) -> tuple[int, int] | None:
    """Start and end, in seconds, of the longest series of epochs.

    In an epoch some neuron fires faster than it can undriven, or fast and with a pause.
    """
    if not len(ms):
        return None
    order = np.lexsort((ms, neurons))
    second, within = np.divmod(np.maximum(ms[order], 1) - 1, 1000)
    is_first = np.r_[True, (np.diff(second) != 0) | (np.diff(neurons[order]) != 0)]
    firsts, lasts = np.flatnonzero(is_first), np.flatnonzero(np.roll(is_first, -1))
    gaps = np.diff(within, prepend=0)
    gaps[firsts] = within[firsts] + 1000 - within[lasts]
    counts, has_pause = lasts - firsts + 1, np.maximum.reduceat(gaps, firsts) >= _PAUSE
    needed = np.where(has_pause, _SPIKES_OF_A_WEAK_STIMULUS, _SPIKES_OF_NO_RUNAWAY)
    epochs = np.unique(second[firsts][counts >= needed])
    longest = max(np.split(epochs, np.flatnonzero(np.diff(epochs) > _LONGEST_LAPSE) + 1), key=len)
    return (int(longest[0]), int(longest[-1]) + 1) if len(longest) else None
