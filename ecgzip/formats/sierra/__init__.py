"""Philips Sierra ECG XML, versions 1.03, 1.04 and 1.04.01."""
