"""Made-up VENs by the hundred thousand, to size an installation with."""
