"""Reading tables: delimited text, workbooks and SUMO's XML."""
