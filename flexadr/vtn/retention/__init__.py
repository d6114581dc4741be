"""Rolling old readings up and dropping them, but never those that something rests on."""
