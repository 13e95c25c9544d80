"""From many paths to a few nodes a stage.

Others use `stages`, which clusters each stage and counts the transitions. It turns to `kmeans`
where there are very many points.
"""
