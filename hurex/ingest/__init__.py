"""From a table of text to the store: mapping, layout, checks, admission, one transaction."""
