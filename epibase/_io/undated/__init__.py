"""Tables without dates: regions, distances, flows, individuals and their contacts."""
