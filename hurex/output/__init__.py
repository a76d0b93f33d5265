"""Results as terminal text, CSV, JSON, workbooks, plots, HTML and PSA files."""
