"""What an experiment is: its file, and all that follows from it and a seed. No simulator."""
