"""GE CardioSoft XML, in which UK Biobank distributes its resting ECGs."""
