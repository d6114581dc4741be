"""The tester plays a VEN, to test a VTN."""
