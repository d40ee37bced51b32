"""From a decomposition to one attempt at a stage: its span, seams, charts, widths and first weights."""
