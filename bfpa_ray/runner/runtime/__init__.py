"""Carrying runs out: Ray sessions, island actors, and the driver that shards work over them."""
