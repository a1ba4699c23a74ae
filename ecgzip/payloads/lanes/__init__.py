"""spec/lanes.md: lossless, in stretches that decode alone and in lockstep. The glossary has the terms."""
