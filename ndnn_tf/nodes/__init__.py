"""Nodes: the ports of links, the relations between their states, and states of a node's own."""
