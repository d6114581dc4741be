"""Who may look at a VTN and who may change it, and the record of who did."""
