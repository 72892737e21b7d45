"""The methods: when to clone a chain and when to drop it."""
