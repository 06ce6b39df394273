"""The canonical flower pollination algorithm (Algorithm 1), made binary by a sigmoid transfer."""
