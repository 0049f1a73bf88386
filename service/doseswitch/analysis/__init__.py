"""A request and a table to a result. `doseswitch.analysis.run.analyse` needs no server."""
