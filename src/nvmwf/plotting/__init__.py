"""From tables to figures. Each module's `draw` lays out one page."""
