"""The first stage: abandonment rates and waits, by quadrature over the patience law."""
