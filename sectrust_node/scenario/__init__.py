"""What a run is: the schema, the shipped scenarios and their events."""
