"""What decides the answer: the start, the follower, the leader, security and the devices."""
