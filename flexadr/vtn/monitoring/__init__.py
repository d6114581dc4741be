"""What a VTN tells the systems that watch it: liveness, readiness and metrics."""
