"""From a file's columns to one beat of a measured signal.

1. `recording.read_recording` turns a `Source`, which is a file and the study's keys for it, into a
   `Recording`: samples in known units. It uses `column_choice`, `column_units` and `clocks`.
2. `readings` lists the ways in which a recording can be read as one beat. `rhythm` finds how long
   its beats may be, and `beats` cuts and averages them.
3. `periods` chooses one `Reading` of each recording, so that all have the same period.
4. `waveforms.beats_from_recordings` runs steps 2 and 3 and makes the waveforms. `level` checks
   their baselines, and `alignment` puts them on the inflow's clock.

Whatever is in doubt is refused, with the key of the study that settles it. The thresholds in these
modules are judgements with no published source, unless a comment derives them.
"""
