"""Ways to a flexibility map, behind one interface: see `settings.build_estimator`."""
