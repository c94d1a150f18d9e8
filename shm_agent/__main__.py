from shm_agent.cli.app import main

main()
