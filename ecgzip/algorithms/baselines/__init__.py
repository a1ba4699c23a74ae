"""The methods that the papers compared themselves with. They are here for that alone."""
