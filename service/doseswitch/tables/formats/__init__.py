"""One reader for each family of file formats. Each returns raw columns, which `cells` then types."""
