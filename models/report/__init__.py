"""The self-contained HTML report: its answers, its plots, and the page that holds them.

Others use the `sections` of any system's report and its `headline` figures, `comparisons` for a
backtest, `charts` and `interactive` for sections of their own, and `page.write_page`.
"""
