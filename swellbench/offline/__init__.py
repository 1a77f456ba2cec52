"""What a replay adds to a channel: a log as its source, and a file and a summary as its results."""
