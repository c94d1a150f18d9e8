"""Setting up a site: checking its config against the real servers and sensors, and replaying recordings."""
