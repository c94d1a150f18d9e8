"""What a brace or a panel is: geometry, limits, and a sensor reading as strain."""
