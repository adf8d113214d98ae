"""The HTML pages. `summary` gathers the weekly report's figures, `history` those over time, and `page` draws them."""

HISTORY_PAGE, HISTORY_FIGURES = "reports/index.html", "reports/index.json"
