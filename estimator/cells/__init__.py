"""What a cell is made of, and the files that say so."""
