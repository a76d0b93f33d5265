"""`hurex update`: a generic prior and a plant's evidence, by quadrature. Start with `api`."""
