"""Pictures of graphs and trellis tables, through Graphviz."""
