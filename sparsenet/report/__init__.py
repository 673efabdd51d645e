"""The HTML report, the GeoPackage and the summary for notebooks."""
