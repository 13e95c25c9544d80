"""The one training loop. Others use `loop.train`, with `iteration.Settings`.

An `iteration` or a part of a `sweep` is a task that makes cuts. The `trainer` merges those in
order, and `stopping` judges the result, exactly where an `audit` can. A `pilot` first chooses the
scale of money, and `premises` are checked last. `places`, `leaning` and `focus` say where cuts go.
"""
