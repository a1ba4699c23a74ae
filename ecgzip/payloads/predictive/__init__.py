"""spec/predictive.md: lossless, by linear prediction and rANS. spec/glossary.md defines the terms."""
