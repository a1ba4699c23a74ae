"""spec/beat.md: earlier channels, beat templates and a wavelet. spec/glossary.md defines the terms."""
