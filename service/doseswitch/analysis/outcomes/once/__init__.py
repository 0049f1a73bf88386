"""An outcome that is measured once: a measurement, a yes or no, or a count."""
