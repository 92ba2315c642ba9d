"""The file formats that networks come in: CSV tables and MATLAB case files."""
