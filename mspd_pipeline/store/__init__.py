"""The portfolio folder: its manifest, its write-once tables, and publishing."""
