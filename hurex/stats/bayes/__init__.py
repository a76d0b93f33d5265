"""`hurex bayes`. `heps` and `effects` are the two analyses, and `model` states their model."""
