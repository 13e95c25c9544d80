"""Plots, and the self-contained HTML page that holds them.

Others use the `sections` of any system's report, `charts` for sections of their own, and
`page.write_page`.
"""
