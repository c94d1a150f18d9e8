"""`shm-agent demo`: a simulated earthquake, counted by the real agent."""
