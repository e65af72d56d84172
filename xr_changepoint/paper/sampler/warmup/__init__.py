"""What happens before draws are kept: the pilot, adaptation, and the reviews of the chains."""
