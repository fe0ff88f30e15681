"""What every algorithm shares: its options, checkpoints and pacing, and a model's inputs on a device."""
