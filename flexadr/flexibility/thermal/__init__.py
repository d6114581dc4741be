"""Grey-box thermal models of a zone: fitting, observing and predicting."""
