"""What several test files share: plain definitions, strategies and simulated inputs."""
