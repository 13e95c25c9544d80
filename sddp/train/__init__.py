"""Training. `algorithm` is SDDP itself: read it first. Others call `run.train`, with `options`.

- Where cuts are made: `trial_points` for an iteration, and `sweeps` for many points at once.
  `accuracy` and `start_from` are two more sweeps. `reachable` moves points that no stage can leave.
- When to stop: `stopping`, with the gap from `gap_meter`.
- What the loop works on: the cuts and iterations in flight in `state`, and the `log`.
- Around it: a `pilot` chooses the objective's scale, `run` handles checkpoints and Ctrl-C, `bar`
  shows progress, and `premises` are checked last.
"""
