"""The things at a site that take, store or make power. Each kind is one class; see `base.Asset`."""
