"""What the live flight model shares with the offline one, so that the two cannot drift apart."""

from trimtab.flight import check, instances, phases, recording, symptoms, system

SIGNALS, FIX, radii = recording._SIGNALS, recording._FIX, recording._radii
STATES, UP = system._NAMES, system._UP
transition, process_noise = system._transition, system._process_noise
LIKENESS = instances._LIKENESS

NOTABLE, CREEP, CREPT = check._NOTABLE, check._CREEP, check._CREPT
PUFF, PUFFED = check._PUFF, check._PUFFED
SHORTEST, LONG, OFTEN_CLIPPED = symptoms._SHORTEST, symptoms._LONG, symptoms._OFTEN_CLIPPED
SHAKEN, LOUDER, LOUD = symptoms._SHAKEN, symptoms._LOUDER, symptoms._LOUD
ALOFT, UNDER_WAY, STILL, SHOCK = phases._ALOFT, phases._UNDER_WAY, phases._STILL, phases._SHOCK
UPSET, UPSET_WINGED = phases._UPSET, phases._UPSET_WINGED
