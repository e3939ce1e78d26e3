"""The second stage: what each clause makes of its inputs."""
