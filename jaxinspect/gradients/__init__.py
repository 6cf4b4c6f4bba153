"""The three gradient estimators behind one signature; tails and the lemmas."""
