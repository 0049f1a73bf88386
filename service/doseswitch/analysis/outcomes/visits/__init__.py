"""An outcome that is measured at several visits, in data with a row for each patient and visit."""
