"""The names of the result files."""

ALWAYS = ("summary.json", "coordinates.csv", "residuals.csv")
SOMETIMES = (
    "parameters.csv",
    "rejections.csv",
    "reductions.csv",
    "derived.csv",
    "stations.snx",
    "report.html",
    "network.gpkg",
)
RESULT_FILES = ALWAYS + SOMETIMES
