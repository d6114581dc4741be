"""The tester plays a VTN, to test a VEN."""
