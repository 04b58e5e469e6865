"""What all reports share: the style of figures, tables, pages, and the guard on output."""
