"""A result as Vega-Lite charts, and those as SVG."""
