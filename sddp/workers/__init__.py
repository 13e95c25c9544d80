"""Where tasks run: on `threads` or on a Dask `cluster`.

Others use `hiring.hire`, and know what it returns only as a `crew.Crew`.
"""
