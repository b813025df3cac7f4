"""The second stage: the dedisperser, or core. `tardis_model.dedispersion` defines its sums.

Each trial sums runs of adjacent samples. From one output sample to the next, a run gains one sample
and loses one. So the core adds up those differences over all runs, and integrates them at the end.

- history: the delay buffer, with a ring of past samples for each tier, beam and channel.
- job: the summing of one block of one beam.
- tile: neighbouring trials that share one read of the history. Each trial is a row of it.
- window: the stretch of one channel's history that a tile needs. A lane holds one at a time.
- pass: the summing of `lanes` windows for every row of a tile.
- changes: the differences between consecutive sums of a trial.

Data flows through `ingest`, `decimator`, `fetch`, `lanes`, `accumulate` and `drain`. The `decoder`
and the `sequencer` control the lanes. A component's `shape` argument gives the core's sizes.
"""
