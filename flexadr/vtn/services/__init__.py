"""What the VTN does, in core terms. Nothing here asks which protocol a site speaks."""
